"""The stack, the rate and its gradient in PyTorch. Install that yourself: pip install torch"""

import torch

import simband

system = simband.System(rows=4, columns=4, bands=[simband.Band(3.5e9, 120e3, 1)])


class Stack(torch.autograd.Function):
    @staticmethod
    def forward(context, phases):
        context.stack = simband.propagate(system, phases.detach().numpy())
        return torch.tensor(context.stack.matrix)

    @staticmethod
    def backward(context, by_matrix):
        # PyTorch's gradient of a complex value is the conjugate of our sensitivity.
        return torch.tensor(context.stack.gradient(by_matrix.resolve_conj().numpy().conj()))


class RateAndGradient(torch.autograd.Function):
    """One evaluation, with the powers that the objective holds. Both results are differentiable."""

    @staticmethod
    def forward(context, phases, objective):
        context.point = objective.at(phases.detach().numpy())
        return torch.tensor(context.point.value), torch.tensor(context.point.gradient())

    @staticmethod
    def backward(context, by_rate, by_gradient):
        through_rate = by_rate.numpy()[..., None, None] * context.point.gradient()
        return torch.tensor(through_rate + context.point.hessian_product(by_gradient.numpy())), None


torch.manual_seed(0)
phases = (6 * torch.rand(system.layers, system.atoms, dtype=torch.float64)).requires_grad_()
print("gradcheck:", torch.autograd.gradcheck(Stack.apply, phases))

optimiser = torch.optim.Adam([phases], lr=0.1)
for step in range(101):
    optimiser.zero_grad()
    decibels = 10 * Stack.apply(phases).abs().square().sum().log10()
    (-decibels).backward()
    optimiser.step()
    if step % 50 == 0:
        print(f"step {step}: the stack passes {decibels.item():.1f} dB")

# Deep unfolding in PyTorch: learn the steps of four stages of gradient ascent.
channels = simband.draw_channels(system, 8, stream="training")
objective = simband.Objective(system, channels)
starts = torch.tensor(channels.random_phases(system), requires_grad=True)
objective.allocate(starts.detach().numpy())  # P1, whose answer then counts as a constant
inputs = (starts, objective)
print("gradcheck:", torch.autograd.gradcheck(RateAndGradient.apply, inputs, fast_mode=True))

log_steps = torch.full((4,), -3.0, dtype=torch.float64, requires_grad=True)
optimiser = torch.optim.Adam([log_steps], lr=0.1)
for step in range(41):
    optimiser.zero_grad()
    phases = starts.detach()
    for log_step in log_steps:
        phases = phases + log_step.exp() * RateAndGradient.apply(phases, objective)[1]
    rate = RateAndGradient.apply(phases, objective)[0].mean()
    (-rate).backward()
    optimiser.step()
    if step % 20 == 0:
        print(f"step {step}: four stages reach {rate.item():.3f} Mbit/s")
