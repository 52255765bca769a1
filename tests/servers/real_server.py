"""The umbridge package's own server on loopback: `python real_server.py`. It prints its port.

Like that package's default, it runs one solve at a time.
"""

import logging
import socket
import time

import umbridge
from aiohttp import web


class Decay(umbridge.Model):
    """The config can make its sizes grow, and make it stall or fail on a start above 100."""

    def get_input_sizes(self, config):
        return [2 + config["level"] * (config.get("grow") == "inputs")]

    def get_output_sizes(self, config):
        return [1 + config["level"] * (config.get("grow") == "outputs")]

    def supports_evaluate(self):
        return True

    def __call__(self, parameters, config):
        ((start, rate),) = parameters
        if start > 100:
            time.sleep(config.get("stall", 0))
            return [[float(config.get("output", 0))]]
        steps = 16 * 2 ** config["level"]
        return [[start / (1 - rate / steps) ** steps]]


if __name__ == "__main__":
    logging.disable()
    with socket.create_server(("127.0.0.1", 0)) as listener:
        print(listener.getsockname()[1], flush=True)
        run_app = web.run_app  # left to itself, the server listens on every interface
        web.run_app = lambda app, port: run_app(app, sock=listener, print=None)
        umbridge.serve_models([Decay("decay")])
