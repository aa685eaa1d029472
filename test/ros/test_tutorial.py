"""Runs the commands of docs/tutorial.md in order, and checks the output that it quotes.

Nav2 has no wheel. So only occfuse's own nodes are launched, and this test steers the robot to
the tutorial's goal by the localiser's poses.
"""

import math
import os
import re
import shlex
import subprocess

import pytest
import yaml
from geometry_msgs.msg import PoseWithCovarianceStamped, Twist
from harness import BIN, LATCHED, ROOT, at
from nav_msgs.msg import OccupancyGrid, Odometry

TUTORIAL = (ROOT / "docs/tutorial.md").read_text()
BLOCKS = re.findall(r"(?:<!-- (.*?) -->\n)?```(sh|text)\n((?:.*\n)*?)```", TUTORIAL)
NUMBER = r"-?\d+(?:\.\d+)?"


def assert_quoted(quote, output):
    """The lines must be in the output, in order. Numbers may be off by 2 in the last digit."""
    output = " ".join(output.split())
    for line in quote.splitlines():
        words = [re.escape(" ".join(part.split())) for part in re.split(NUMBER, line)]
        found = re.search(rf"\s*({NUMBER})\s*".join(words), output)
        assert found, f"{line!r} is not in:\n{output}"
        output = output[found.end() :]
        for shown, real in zip(re.findall(NUMBER, line), found.groups(), strict=True):
            digits = len(shown.partition(".")[2])
            assert float(real) == pytest.approx(float(shown), abs=2.01 * 10**-digits * bool(digits))


def run_in_shell(script):
    """Returns the output, and stays in the folder in which the script ends."""
    environment = {"PATH": f"{BIN}:{os.defpath}"}
    command = ["bash", "-ec", f"exec 2>&1\n{script}pwd"]
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True, env=environment)
    assert done.returncode == 0, done.stdout
    os.chdir(done.stdout.splitlines()[-1])
    return done.stdout


def steer(ros, goal):
    """Drives past the pillars to the goal, and returns the last pose of the localiser."""
    poses = ros.listen("amcl_pose", PoseWithCovarianceStamped, LATCHED)
    commands = ros.node.create_publisher(Twist, "cmd_vel", 1)

    def has_reached(x, y):
        pose, command = poses[-1].pose.pose, Twist()
        dx, dy = x - pose.position.x, y - pose.position.y
        yaw = 2 * math.atan2(pose.orientation.z, pose.orientation.w)
        error = math.remainder(math.atan2(dy, dx) - yaw, math.tau)
        if math.hypot(dx, dy) > 0.3:
            command.linear.x, command.angular.z = max(0.0, 1 - abs(error)), 1.5 * error
        commands.publish(command)
        return command == Twist()

    ros.until(lambda: poses)
    for place in [(4.5, 5.5), (12.5, 5.5), goal]:
        ros.until(lambda place=place: has_reached(*place))
    return poses[-1].pose.pose.position


def test_the_tutorial(ros, launch, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    output, nodes, has_driven = "", {}, False
    for mark, kind, text in BLOCKS:
        if kind == "text":
            assert_quoted(text, output)
        elif text.startswith("ros2 launch"):
            _, _, package, file, *arguments = shlex.split(text)
            assert package == "occfuse"
            given = dict(argument.split(":=") for argument in arguments)
            nodes = launch(file.removesuffix(".launch.py"), **given)
            localizer = nodes["localizer_node", None]
            ros.until(lambda localizer=localizer: "is found" in localizer.log)
            output = localizer.log
        elif mark == "needs Nav2":
            goal = yaml.safe_load(shlex.split(text)[-1])["pose"]["pose"]["position"]
            maps, odometry = (
                ros.listen("map", OccupancyGrid, LATCHED),
                ros.listen("odom", Odometry, 10),
            )
            end = steer(ros, (goal["x"], goal["y"]))
            assert at(maps[-1], 8.9, 6.92) == 100 and at(maps[-1], 16.2, 1.4) == 0
            # The odometry has drifted, so the robot has arrived by the localiser's poses.
            driven = odometry[-1].pose.pose.position
            assert math.hypot(driven.x, driven.y) > math.hypot(end.x - 3, end.y - 4) + 0.15
            assert [node.stop() for node in nodes.values()] == [0, 0]
            assert "obstacle" not in nodes["simulator_node", None].log
            has_driven = True
        elif mark != "set-up":
            output = run_in_shell(text)

    assert has_driven
    described = run_in_shell("occfuse info office.occ\n")
    assert "always, ever" in described and "1 wall" in described and "1 keep-out" in described
    assert "Nothing has changed" in run_in_shell("occfuse diff office.occ demo/next_week\n")


def test_every_link_of_the_manual_leads_somewhere():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
        return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}

    broken = []
    for page in [ROOT / "README.md", ROOT / "bags/README.md", *(ROOT / "docs").glob("*.md")]:
        for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text()):
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {link}")
    assert not broken
