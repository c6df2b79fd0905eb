"""Every scenario by its formula, with no wave form, no nodes and no structure."""

import numpy as np
from dense import C, antennas, layer, mutual_impedance, root, self_impedance

from simband.circuit.cells.table import CellTable

TABLE_FREQUENCIES = np.geomspace(1.5e9, 20e9, 200)


def varactor(states, frequencies):
    """[state, frequency]: 300° in uneven steps, with a loss that varies, and wraps in frequency."""
    bias = np.asarray(states)[:, None] / 7
    return np.exp(
        -0.03 - 0.1 * bias - 1j * (5.2 * bias**1.5 + frequencies / 1e9 * (1 + 0.1 * bias))
    )


TABLE = CellTable(TABLE_FREQUENCIES, varactor(range(8), TABLE_FREQUENCIES))


def impedance(system, k, targets, sources, radii):
    own = [50 * self_impedance(k, radius * system.wavelength) for radius in radii]
    scale = np.sqrt(own[0].real * own[1].real)
    offsets = targets[:, None] - sources
    return np.where(offsets.any(axis=-1), scale * mutual_impedance(k, offsets), own[0])


def through_images(system, k, targets, sources, radii, images):
    """The coupling by way of the sources' mirror images, each as (amplitude, its z in λ)."""
    own = [50 * self_impedance(k, radius * system.wavelength) for radius in radii]
    amplitudes, heights = np.reshape(images, (-1, 2)).T
    mirrored = np.repeat(sources[None], len(images), axis=0)
    mirrored[..., 2] = heights[:, None] * system.wavelength
    each = mutual_impedance(k, targets[:, None] - mirrored[:, None])
    return np.sqrt(own[0].real * own[1].real) * np.tensordot(amplitudes, each, 1)


def images_of(system, face):
    """(amplitude, z in λ) of a face's images, by bouncing between the planes around it."""
    if system.ground_plane is None:
        return []
    here, reflection = layer(system, face // 2)[0, 2] / system.wavelength, system.ground_reflection
    outwards = 1 if face % 2 else -1
    planes = [here - outwards * system.ground_plane]
    if face in (0, 2 * system.layers - 1):
        return [(-reflection, 2 * planes[0] - here)]
    opposite = layer(system, face // 2 + outwards)[0, 2] / system.wavelength
    planes.append(opposite + outwards * system.ground_plane)
    images = []
    for turn in 0, 1:
        amplitude, z = 1.0, here
        while abs(amplitude) > 1e-10:
            amplitude, z, turn = -reflection * amplitude, 2 * planes[turn] - z, 1 - turn
            images.append((amplitude, z))
    return images


def passed(system, frequency, phases, states):
    loss = 10 ** (-system.insertion_loss_db / 20)
    if states is not None:
        return loss * varactor(states.ravel(), np.array([frequency])).reshape(phases.shape)
    if system.cell == "delay-line":
        return loss * np.exp(-1j * (-phases % (2 * np.pi)) * frequency / system.design_frequency)
    return loss * np.exp(1j * phases)


def cascade(system, k, t):
    """The last face, the waves that leave it, and what turns fading and a channel into rows."""
    face, wave = antennas(system), np.eye(system.antennas)
    for index in range(system.layers):
        offset = (following := layer(system, index))[:, None] - face
        r, area = np.linalg.norm(offset, axis=-1), (system.pitch * system.wavelength) ** 2
        step = area * offset[..., 2] / r**2 * (1 / r + 1j * k) / (2 * np.pi) * np.exp(-1j * k * r)
        face, wave = following, t[index, :, None] * step @ wave
    correlation = np.sinc(k * np.linalg.norm(face[:, None] - face, axis=-1) / np.pi)
    return face, wave, root(correlation) / 2, 1.0


def circuit(system, k, t):
    face, radius, currents = antennas(system), system.antenna_radius, np.eye(system.antennas)
    if system.layers:
        radius, m, faces = system.pitch / 2, system.atoms, range(2 * system.layers)
        z = np.zeros((len(faces), m, len(faces), m), complex)
        for a in faces:
            for b in faces:
                if (a + 1) // 2 == (b + 1) // 2:  # the same face, or the two of one gap
                    pair = system, k, layer(system, a // 2), layer(system, b // 2), [radius] * 2
                    z[a, :, b] += impedance(*pair) + through_images(*pair, images_of(system, b))
                if a // 2 == b // 2:  # through the atoms
                    own = t[a // 2]
                    z[a, :, b] += 50 * np.diag((1 + own**2 if a == b else 2 * own) / (1 - own**2))
        pair = system, k, face, layer(system, 0), [system.antenna_radius, radius]
        feed = (impedance(*pair) + through_images(*pair, images_of(system, 0))).T
        currents = np.linalg.inv(z.reshape(len(faces) * m, -1))[-m:, :m] @ feed
        face = layer(system, system.layers - 1)
    pair = system, k, face, face, [radius] * 2
    z_face = (impedance(*pair) + through_images(*pair, last_images(system))).real
    return face, currents / 100, np.sqrt(50) * root(z_face), 2 * np.sqrt(50 * z_face[0, 0])


def last_images(system):
    return images_of(system, 2 * system.layers - 1) if system.layers else []


def rays(system, k, face):
    """Those from the atoms and their images, over the root of a lone atom's resistance."""
    total, resistance = ray(system, k, face, 0), 1
    for amplitude, z in last_images(system):
        behind = face[0, 2] - z * system.wavelength
        total = total + amplitude * ray(system, k, face, behind)
        resistance += amplitude * mutual_impedance(k, np.array([0, 0, behind])).real
    return total / np.sqrt(resistance)


def ray(system, k, face, behind):
    d = np.broadcast_to(system.distance, system.users)[:, None]
    az, el = (
        np.radians(np.broadcast_to(a, system.users)) for a in (system.azimuth, system.elevation)
    )
    users = d * np.stack([np.cos(el) * np.sin(az), np.sin(el), np.cos(el) * np.cos(az)], axis=1)
    offset = users[:, None] - (face - face.mean(axis=0) - [0, 0, behind])
    r = np.linalg.norm(offset, axis=-1)
    pattern = 1 if system.model == "cascade" else np.sqrt(1.5 * (1 - (offset[..., 1] / r) ** 2))
    return pattern * d / r * np.exp(-1j * k * r) / (2 * k * d ** (system.path_loss_exponent / 2))


def channel(system, channels, sample, phases, states=None):
    """H [subcarrier, user, antenna]."""
    phases = phases - 1e-9 * (np.abs(np.sin(phases)) < 1e-9)  # the formula is infinite at 0 and π
    matrices = []
    for frequency, values in zip(system.frequencies, channels.values[sample], strict=True):
        k, model = 2 * np.pi * frequency / C, cascade if system.model == "cascade" else circuit
        face, wave, diffuse, direct = model(system, k, passed(system, frequency, phases, states))
        d = np.reshape(system.distance, (-1, 1))
        rows = values @ diffuse / (k * d ** (system.path_loss_exponent / 2))
        if channels.channel is not None:
            rows = direct * values
        elif system.rician_factor_db is not None:
            factor = 10 ** (system.rician_factor_db / 10)
            rows = (np.sqrt(factor) * direct * rays(system, k, face) + rows) / np.sqrt(1 + factor)
        matrices.append(rows @ wave)
    return np.array(matrices)


def user_rates(system, h, precoders):
    received = np.abs(h @ precoders) ** 2
    signal = np.einsum("nkk->nk", received)
    others = (received * (1 - np.eye(system.users))).sum(axis=-1)
    return system.widths @ np.log1p(signal / (others + system.noise[:, None])) / np.log(2) / 1e6
