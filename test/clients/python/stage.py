"""Reports checks to the test that runs this program, and asks it questions."""

import os
import sys
import traceback

TEXT = "你好 🌊 'single' \"double\" \\"
LOGIN = {
    "host": "127.0.0.1",
    "port": int(os.environ["SLUICE_PORT"]),
    "user": os.environ["SLUICE_USER"],
    "password": os.environ["SLUICE_PASSWORD"],
}


def ask(question):
    answer = input(f"? {question}\n")
    assert not answer.startswith("!"), answer
    return answer


def check(name):
    """Runs the function that it decorates."""

    def run(work):
        try:
            work()
            print(f"ok {name}")
        except Exception as error:
            print(f"not ok {name}: {error!r}")
            traceback.print_exc()

    return run


def equal(actual, expected):
    assert actual == expected, f"got {actual!r}, expected {expected!r}"


def role(server_id):
    return "primary" if server_id == 1 else "replica"


def reaches_replica(server_id):
    ask("replicas caught up")
    equal(role(server_id()), "replica")


def serve(handle):
    """Answers each line of the input, an action and a product's id, with one line."""
    for line in sys.stdin:
        action, product_id = line.split()
        print(handle(action, int(product_id)), flush=True)
