"""The uplink sum rate, with MMSE combining behind the stack.

By reciprocity the uplink's channel is the transpose of H. The base station has the users' noise.
The option `user_power_dbm` is what each user sends on a subcarrier: one number, or a list.
"""

import autograd.numpy as np

import simband


class Uplink(simband.ChannelGoal):
    label = "Uplink sum rate"
    unit = "bit/s/Hz"

    def value(self, outcome):
        powers = 1e-3 * 10 ** (np.array(self.options.get("user_power_dbm", 10.0)) / 10)
        links = np.sqrt(np.reshape(powers, (-1, 1))) * outcome.channel
        gram = links @ links.conj().swapaxes(1, 2)  # [subcarrier, user, user]
        errors = np.linalg.inv(np.eye(self.system.users) + gram)
        own_errors = np.diagonal(errors, axis1=1, axis2=2).real  # 1/(1 + SINR)
        return -np.sum(np.log2(own_errors)) / len(links)
