"""The paper in one file: Eqs. (1) to (14) and Algorithm 1, in plain NumPy.

Ibrahim, Mezghani and Hossain, "Deep Unfolding for SIM-Assisted Multiband MU-MISO Downlink Systems",
arXiv:2603.02122. Run it with `python paper.py`. What is marked "ours" is not given in the paper,
and docs/model.md has the reasons. The first axis of most arrays is the subcarrier i.
"""

import numpy as np

c = 299_792_458
L, SIDE, N_t, K = 2, 7, 2, 2  # layers, atoms along a layer's side, antennas, users
M = SIDE**2
P_T = 10  # W
B = np.repeat([120e3, 480e3], 4)  # Hz: four subcarriers in each band
f = np.repeat([3.5e9, 17.5e9], 4) + B * np.tile([-1.5, -0.5, 0.5, 1.5], 2)  # ours: adjacent
LOW, HIGH = slice(0, 4), slice(4, 8)
wavelength = c / 3.5e9
DEPTH = 5 * wavelength
PITCH, ANTENNA_PITCH = wavelength / 4, wavelength / 2  # ours; each radius is half of its pitch
Z0, d, gamma = 50, 50, 2.5  # ours: Ω, m, and the path-loss exponent
sigma2 = 1.380649e-23 * 290 * 10**0.7 * B  # ours: thermal noise, with a noise figure of 7 dB


def self_impedance(k, radius):
    """z/Z0 of a Chu antenna at the wavenumber k, as in Akrout et al. (IEEE JSAC 2023)."""
    u = 1j * k * radius
    return 1 / u + u / (1 + u)


def mutual_impedance(k, offset):
    """Z_12/√(Re Z_1·Re Z_2) of two such dipoles along y, and 0 where they coincide."""
    r = np.linalg.norm(offset, axis=-1)
    with np.errstate(divide="ignore", invalid="ignore"):
        x, cos = k * r, offset[..., 1] / r
        bracket = (1 - cos**2) / x - (1 - 3 * cos**2) * (1j / x**2 + 1 / x**3)
        return np.where(r > 0, 3j / 2 * np.exp(-1j * x) * bracket, 0)


def grid(rows, columns, pitch, z):
    """The places [element, xyz] of a centred array, row after row."""
    row, column = np.divmod(np.arange(rows * columns), columns)
    x, y = (column - (columns - 1) / 2) * pitch, (row - (rows - 1) / 2) * pitch
    return np.stack([x, y, np.full(len(x), z)], axis=1)


def couplings(k, antennas, first, second, z_antenna, z_atom):
    """The impedances within a face, across a gap, and from the antennas to the first face."""
    face = z_atom * np.eye(len(first)) + z_atom.real * mutual_impedance(k, first[:, None] - first)
    gap = z_atom.real * mutual_impedance(k, second[:, None] - first)
    feed = np.sqrt(z_atom.real * z_antenna.real) * mutual_impedance(k, first[:, None] - antennas)
    return face, gap, feed


def interconnection(face, gap, layers):
    """Z_SS. The ports run layer by layer, with the input face first."""
    count, m, _ = face.shape
    Z = np.zeros((count, 2 * layers * m, 2 * layers * m), complex)
    Z[:, :m, :m] = Z[:, -m:, -m:] = face
    for layer in range(layers - 1):
        ports = slice((2 * layer + 1) * m, (2 * layer + 3) * m)
        Z[:, ports, ports] = np.block([[face, gap.swapaxes(1, 2)], [gap, face]])
    return Z


def atom_ports(Phi):
    """Each atom's input port and output port."""
    ports = np.arange(2 * Phi.size).reshape(len(Phi), 2, -1)
    return ports[:, 0].ravel(), ports[:, 1].ravel()


def load(Phi, z0=Z0):
    """Eq. (1): Z_S(Φ), for phases [layer, atom]. Each atom is a lossless phase shifter."""
    a, b = atom_ports(Phi)
    Z = np.zeros((2 * Phi.size, 2 * Phi.size), complex)
    Z[a, a] = Z[b, b] = 1 / np.tan(Phi.ravel())
    Z[a, b] = Z[b, a] = 1 / np.sin(Phi.ravel())
    return 1j * z0 * Z


def root(matrices):
    values, vectors = np.linalg.eigh(matrices)
    return vectors * np.sqrt(np.maximum(values, 0))[..., None, :] @ vectors.swapaxes(-1, -2)


def device(k):
    layers = (grid(SIDE, SIDE, PITCH, n * DEPTH / L) for n in (1, 2))  # ours: even gaps
    own = (Z0 * self_impedance(k, pitch / 2) for pitch in (ANTENNA_PITCH, PITCH))
    return couplings(k, grid(1, N_t, ANTENNA_PITCH, 0), *layers, *own)


Z_face, Z_gap, Z_ST = map(np.array, zip(*map(device, 2 * np.pi * f / c), strict=True))
Z_SS = interconnection(Z_face, Z_gap, L)


def channel(Phi, Z_RS):
    """Eq. (2): H [i, user, antenna], and G. Ours: the factor 1/(2·Z0), for a ratio of waves."""
    G = np.linalg.inv(Z_SS + load(Phi))
    return Z_RS @ G[:, -M:, :M] @ Z_ST / (2 * Z0), G


def whitened(H, p):
    """Eq. (3): the beams C⁻¹·hᴴ and the gains λ. Ours: C is that of the dual uplink."""
    each = p[..., None, None] * H.conj()[..., None] * H[..., None, :]  # p·hᴴ·h of each user
    C = sigma2[:, None, None, None] * np.eye(N_t) + each.sum(axis=1, keepdims=True) - each
    beams = np.linalg.solve(C, H.conj()[..., None])[..., 0]
    return beams, np.sum(H * beams, axis=-1).real


def sum_rate(H, W):
    """Eq. (4), which Eq. (6) maximises within the budget P_T. Ours: it is in Mbit/s."""
    heard = np.abs(H @ W) ** 2
    own = np.diagonal(heard, axis1=1, axis2=2)
    return np.sum(B[:, None] * np.log2(1 + own / (heard.sum(axis=2) - own + sigma2[:, None]))) / 1e6


def rayleigh(F):
    """Eq. (5): Z'_RS, for the fading F [i, user, atom]."""
    path = c / (2 * np.pi * f * d ** (gamma / 2))
    return path[:, None, None] * np.sqrt(Z0) * F @ root(Z_face.real)


def water_filling(H):
    """Eq. (7): the powers [i, user]. Ours: the level μ is weighted by the widths B."""
    p = np.full((len(f), K), P_T / (len(f) * K))
    widths = np.repeat(B, K)
    for _ in range(100):
        floors = 1 / whitened(H, p)[1]
        order = np.argsort(floors.ravel() / widths)
        mu = np.min((P_T + floors.ravel()[order].cumsum()) / widths[order].cumsum())
        p = np.maximum(mu * B[:, None] - floors, 0)
    return p


def precoders(H, p):
    """Eq. (8): W [i, antenna, user]. Ours: powers that give the downlink the uplink's SINRs."""
    beams, gains = whitened(H, p)
    U = (beams / np.linalg.norm(beams, axis=-1, keepdims=True)).swapaxes(1, 2)
    heard, sinr = np.abs(H @ U) ** 2, p * gains
    balance = np.where(np.eye(K), heard, -sinr[..., None] * heard)
    q = np.linalg.solve(balance, (sinr * sigma2[:, None])[..., None])
    return U * np.sqrt(np.maximum(q, 0)).swapaxes(1, 2)


def gd_stage(Phi, V, gradient, eta=0.1):
    """Eq. (9). DU learns an η for each stage."""
    return (Phi + eta * gradient(Phi).sum(axis=0)) % (2 * np.pi), V


def rate_gradients(Phi, Z_RS, p):
    """Eq. (10): each subcarrier's ∂R/∂Φ as [i, layer, atom], with s = p·λ and the powers held."""
    H, G = channel(Phi, Z_RS)
    v, gains = whitened(H, p)
    # ds_k = 2·Re Σ_j weight[j, k]·dh_j·v_k: the user's own channel helps, and the others harm.
    weight = p[:, None] * np.where(np.eye(K), 1, -p[..., None] * (H @ v.swapaxes(1, 2)).conj())
    dR_dH = 2 * (weight * (B[:, None] / 1e6 / np.log(2) / (1 + p * gains))[:, None]) @ v
    # dG = −G·dZ_S·G, so dR = −Re Σ y·dZ_S·x.
    x = G[:, :, :M] @ Z_ST
    y = (Z_RS @ G[:, -M:]).swapaxes(1, 2) @ dR_dH / (2 * Z0)
    a, b = atom_ports(Phi)
    straight = np.sum(y[:, a] * x[:, a] + y[:, b] * x[:, b], axis=-1)
    across = np.sum(y[:, a] * x[:, b] + y[:, b] * x[:, a], axis=-1)
    dR = 1j * Z0 * (straight + across * np.cos(Phi.ravel())) / np.sin(Phi.ravel()) ** 2
    return dR.real.reshape(len(f), L, M)


def mbdu_stage(Phi, V, gradient, eta_L=0.1, eta_H=0.1, theta=0.2, xi=0.5):
    """With the first values of its parameters. Training learns all four for each stage."""
    Phi_ahead = Phi + xi * V  # Eq. (11)
    g = gradient(Phi_ahead)
    D = eta_L * g[LOW].sum(axis=0) + eta_H * g[HIGH].sum(axis=0)  # Eq. (12)
    V = theta * V + D  # Eq. (13)
    return (Phi_ahead + V) % (2 * np.pi), V  # Eq. (14)


def algorithm_1(Phi, Z_RS, stage, T=6, I_max=5):
    """The phases and the precoders. Ours: P2 holds the powers, and P1 has the last word."""
    for _ in range(I_max):
        p = water_filling(channel(Phi, Z_RS)[0])  # P1
        V = np.zeros_like(Phi)
        for _ in range(T):  # P2
            Phi, V = stage(Phi, V, lambda phases, p=p: rate_gradients(phases, Z_RS, p))
    H = channel(Phi, Z_RS)[0]
    return Phi, precoders(H, water_filling(H))


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    print("Sum rate in Mbit/s, after 5 outer iterations of 6 stages")
    for sample in range(4):
        Z_RS = rayleigh(rng.normal(0, 0.5**0.5, (len(f), K, M, 2)) @ [1, 1j])
        start = rng.uniform(0, 2 * np.pi, (L, M))
        for name, stage in ("GD", gd_stage), ("untrained MBDU", mbdu_stage):
            Phi, W = algorithm_1(start, Z_RS, stage)
            print(f"channel {sample}, {name}: {sum_rate(channel(Phi, Z_RS)[0], W):.2f}")
