"""The stack as a layer in PyTorch, which you install yourself: pip install torch"""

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
