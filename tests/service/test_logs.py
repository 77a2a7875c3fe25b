import json
import subprocess
import sys

from tests.service.harness import environment

WRITES = """
import logging
from saddlepoint_service import logs
from saddlepoint_service.settings import Settings

logs.configure(Settings(), "api")
logs.log("too fine", logging.DEBUG)
logs.log("job accepted", job="a", name="two\\nlines \\udc80", key=None)
logging.getLogger("library").info("chatter")
try:
    1 / 0
except ZeroDivisionError:
    logs.log("ours", logging.ERROR, exc_info=True)
    logging.getLogger("library").exception("%s", "theirs")
"""


def logged(stderr=subprocess.PIPE, **settings):
    command = [sys.executable, "-c", WRITES]
    return subprocess.run(command, env=environment(**settings), stderr=stderr, text=True, check=True).stderr


def test_our_events_and_a_librarys_are_one_json_object_a_line():
    accepted, ours, theirs = map(json.loads, logged().splitlines())
    assert accepted.keys() == {"time", "level", "part", "pid", "event", "job", "name"}
    assert (accepted["level"], accepted["part"], accepted["name"]) == ("info", "api", "two\nlines \udc80")
    for line, event in ((ours, "ours"), (theirs, "theirs")):
        assert (line["level"], line["event"]) == ("error", event)
        assert line["trace"].endswith("ZeroDivisionError: division by zero")


def test_as_text_a_users_words_stay_on_their_line():
    first, second = logged(log_format="text", log_level="debug").splitlines()[:2]
    assert first.split()[1:] == ["debug", "api", "too", "fine"]
    assert second.endswith(r'job accepted job="a" name="two\nlines \udc80"')


def test_a_log_that_cannot_be_written_fails_nothing():
    with open(__file__) as read_only:
        logged(read_only)
