"""The executables among other nodes: namespaces, crashes, parameters and simulated time."""

import csv
import time

import pytest
import yaml
from rosbags.highlevel import AnyReader

from knee_common.messages import topics
from knee_common.messages.topics import imu_topic, leg_topic
from knee_common.messages.typestore import stamp_ns
from knee_common.samples import NS_PER_S, SEGMENTS, SIDES, Sensor
from live_support import ROWS, read_bag

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

import rclpy
from rcl_interfaces.srv import GetParameters, ListParameters, SetParameters
from rclpy.duration import Duration
from rclpy.event_handler import SubscriptionEventCallbacks
from rclpy.parameter import Parameter, parameter_dict_from_yaml_file, parameter_value_to_python
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu
from std_srvs.srv import Trigger

from knee_common.ros.node import qos_of
from ros_peer import ros_args

STATE, RISK, PROTECTION = (leg_topic("left", name) for name in ("state", "risk", "protection"))
IMUS = [imu_topic(Sensor("left", segment)) for segment in ("thigh", "shank")]
PATIENT = {"side": "left", "live__subscriber_wait_s": 200}
TIGHTER = {"caution": 60, "danger": 70}


@pytest.fixture
def kill():
    """Kills a node, and keeps the next one off its ports.

    Fast DDS can leave a node deaf that takes those over: see docs/ros.md.
    """
    contexts, nodes = [], []

    def kill(program):
        program.process.kill()
        program.process.wait()
        contexts.append(context := rclpy.Context())
        context.init(args=[], initialize_logging=False)
        nodes.append(rclpy.create_node("stand_in", context=context, enable_rosout=False))

    yield kill
    for node, context in zip(nodes, contexts, strict=True):
        node.destroy_node()
        context.shutdown()


def of(wearer, topic):
    return topic._replace(name=f"/{wearer}{topic.name}")


def dangers(events):
    return [event.rule for event in events if event.level == event.DANGER]


def now(peer, topic):
    """The cause in the latest protection, which is empty while the knee is protected."""
    return peer.heard[topic][-1].cause if peer.heard[topic] else None


def test_two_wearers_stay_apart_and_an_onlooker_costs_no_sample(
    start, peer, short_incident, tmp_path
):
    source, calibration = short_incident
    watched = [of(w, t) for w in ("anna", "ben") for t in (RISK, PROTECTION, topics.DESCRIPTION)]
    peer.listen(*watched, topics.TF, of("anna", STATE))
    for _ in range(2):  # as many onlookers as there are nodes to wait for
        peer.listen(*(of("anna", imu_topic(Sensor("left", s))) for s in ("thigh", "shank", "foot")))
    given = ros_args(**PATIENT, source=f"file:{source}", fusion__calibration=calibration, rate=3)
    anna = [*given, "-p", "bag:=anna", "-r", "__ns:=/anna"]
    ben = start("knee-monitor", *ros_args(side="left", bag="ben"), "-r", "__ns:=/ben")
    driver = start("knee-driver", *anna)
    peer.until(lambda: peer.node.count_publishers(of("anna", IMUS[0]).name))
    peer.until(lambda: peer.heard[of("ben", PROTECTION)])
    fusion, monitor = start("knee-fusion", *anna), start("knee-monitor", *anna)
    peer.until(lambda: driver.process.poll() is not None)
    peer.until(lambda: any("ended" in one.reason for one in peer.heard[of("anna", PROTECTION)]))
    assert peer.call(Trigger, "/anna/knee/mark").success
    assert [node.interrupt() for node in (fusion, monitor, ben)] == [0, 0, 0]

    assert dangers(peer.heard[of("anna", RISK)]) == ["slip_catch"]
    assert not peer.heard[of("ben", RISK)]
    assert not any(message.active for message in peer.heard[of("ben", PROTECTION)])
    assert STATE.name not in read_bag(tmp_path / "ben")
    bag = read_bag(tmp_path / "anna")
    assert len(bag[IMUS[0].name]) == len(bag[STATE.name]) == ROWS
    reporters = {s.name.split(":")[0] for report in bag["/diagnostics"] for s in report.status}
    assert reporters == {"knee_driver", "knee_fusion", "knee_monitor"}
    drawn = {marker.header.frame_id for marker in bag["/knee/left/markers"][-1].markers}
    assert drawn <= {link.child_frame_id for link in bag["/tf"][-1].transforms}

    links = [link for message in peer.heard[topics.TF] for link in message.transforms]
    frames = {link.header.frame_id for link in links} | {link.child_frame_id for link in links}
    for topic in (IMUS[0], STATE, RISK):
        frames.add(peer.heard[of("anna", topic)][-1].header.frame_id)
    assert "anna/world" in frames and all(frame.startswith("anna/") for frame in frames)
    assert 'link name="anna/left_foot"' in peer.heard[of("anna", topics.DESCRIPTION)][-1].data


def test_a_replay_that_ends_blames_no_sensor(start, peer, short_incident):
    peer.listen(PROTECTION, topics.DIAGNOSTICS)
    given = ros_args(**PATIENT, source="sim:walking", simulator__duration_s=1)
    driver, *others = (start(f"knee-{name}", *given) for name in ("driver", "fusion", "monitor"))
    peer.until(lambda: driver.process.poll() is not None)
    beats = len(peer.heard[PROTECTION])
    peer.until(lambda: len(peer.heard[PROTECTION]) > beats + 7)  # longer than a sensor may be quiet
    assert peer.heard[PROTECTION][-1].reason == "The recording has ended."
    assert not peer.diagnosed("gone silent")
    assert [node.interrupt() for node in others] == [0, 0]


def test_killed_nodes_are_noticed_and_resume_and_a_second_publisher_is_named(
    start, kill, peer, tmp_path
):
    missed, lost = [], []
    strict = qos_of(PROTECTION)
    strict.deadline = strict.liveliness_lease_duration = Duration(seconds=1)
    events = SubscriptionEventCallbacks(deadline=missed.append, liveliness=lost.append)
    peer.listen(PROTECTION, qos=strict, event_callbacks=events)
    given = ros_args(**PATIENT, source="sim:walking", simulator__duration_s=300, rate=3)
    given += ["-p", "live.resume_folder:=kept"]
    start("knee-driver", *given)
    fusion, monitor = start("knee-fusion", *given), start("knee-monitor", *given)
    peer.until(
        lambda: now(peer, PROTECTION) == "" and (tmp_path / "kept/latest_left.yaml").exists()
    )

    kill(fusion)
    peer.until(lambda: now(peer, PROTECTION) == "silent")
    fusion = start("knee-fusion", *given)
    peer.until(lambda: fusion.says("Resuming with the calibration"))
    peer.until(lambda: now(peer, PROTECTION) == "")
    # The dead fusion node is still in the graph, and is no rival.
    assert "publishers" not in [message.cause for message in peer.heard[PROTECTION]]

    missed.clear()
    kill(monitor)
    peer.until(lambda: missed and lost[-1].alive_count == 0)
    peer.heard[PROTECTION].clear()
    start("knee-monitor", *given, "-p", "bag:=second")
    peer.until(lambda: now(peer, PROTECTION) == "")
    assert (tmp_path / "second/calibration_left.yaml").is_file()

    rival = peer.node.create_publisher(Imu, IMUS[1].name, 10)
    peer.until(lambda: now(peer, PROTECTION) == "publishers")
    named = "/knee/left/shank/imu is published by /knee_driver and /peer."
    assert named in peer.heard[PROTECTION][-1].reason
    peer.until(lambda: fusion.says(named))
    peer.node.destroy_publisher(rival)
    peer.until(lambda: now(peer, PROTECTION) == "")


def dump(peer, node, path):
    """As `ros2 param dump` writes it."""
    names = peer.call(ListParameters, f"{node}/list_parameters").result.names
    values = peer.call(GetParameters, f"{node}/get_parameters", names=names).values
    found = {n: parameter_value_to_python(value) for n, value in zip(names, values, strict=True)}
    path.write_text(yaml.safe_dump({node: {"ros__parameters": found}}))
    return found


def set_parameters(peer, node, messages):
    results = peer.call(SetParameters, f"{node}/set_parameters", parameters=messages).results
    return {m.name: r.reason for m, r in zip(messages, results, strict=True) if not r.successful}


def test_a_dump_of_the_parameters_loads_back(start, peer, tmp_path):
    (tmp_path / "own.yaml").write_text(
        "monitor: {adjust: {hyperflexion: {when: {flexion_deg: {danger: [[0, 150], [9, 140.5]]}}}}}"
    )
    monitor = start("knee-monitor", *ros_args(side="left", config="own.yaml"))
    before = dump(peer, "/knee_monitor", tmp_path / "dump.yaml")
    loaded = parameter_dict_from_yaml_file(str(tmp_path / "dump.yaml"))  # `ros2 param load`
    del loaded["start_type_description_service"]  # rclpy's own, and read-only
    assert not set_parameters(peer, "/knee_monitor", list(loaded.values()))
    assert monitor.interrupt() == 0
    assert not list(tmp_path.glob("*/limit_changes.yaml"))

    (tmp_path / "own.yaml").write_text("")
    text = (tmp_path / "dump.yaml").read_text()
    (tmp_path / "dump.yaml").write_text(text.replace("/knee_monitor", "/again"))
    start("knee-monitor", "--ros-args", "--params-file", "dump.yaml", "-r", "__node:=again")
    assert dump(peer, "/again", tmp_path / "again.yaml") == before


def test_a_limit_changes_during_a_run_and_causal_analysis_repeats_it(start, peer, tmp_path):
    peer.listen(RISK, PROTECTION)
    run = ["--source", "sim:walking", "--side", "left", "--out", "bag", "--set", "live.rate=5"]
    live = start("knee", "live", *run, "--set", "simulator.duration_s=900")

    def change(name, value):
        return set_parameters(
            peer, "/knee_monitor", [Parameter(name, value=value).to_parameter_msg()]
        )

    limit = "monitor.adjust.hyperflexion.when.flexion_deg.caution"
    peer.until(lambda: now(peer, PROTECTION) == "")
    for bad in ("high", float("nan"), True, "[[90, 1], [0, 2]]"):
        assert change(limit, bad), bad
    assert "cannot change" in change("monitor.profile", "daily")["monitor.profile"]
    assert not change(limit, 30)
    peer.until(lambda: peer.heard[RISK])
    assert not change(limit, 130)
    peer.until(lambda: not peer.heard[RISK][-1].level)
    assert live.interrupt() == 0

    assert (
        start("knee", "analyze", "bag", "--side", "left", "--causal", "--out", "again").wait() == 0
    )
    with (tmp_path / "again/events.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["level"] != "clear"]
    raised = [event for event in read_bag(tmp_path / "bag")[RISK.name] if event.level]
    assert [row["rule"] for row in rows] == [event.rule for event in raised] != []
    times_s = [stamp_ns(event.header.stamp) / NS_PER_S for event in raised]
    assert [float(row["time_s"]) for row in rows] == pytest.approx(times_s, abs=1e-4, rel=0)


def test_a_changed_limit_outlasts_a_kill_and_the_next_change(start, kill, peer, tmp_path):
    given = ros_args(side="left", live__resume_folder="kept")
    limits = {f"monitor.adjust.hyperflexion.when.flexion_deg.{k}": v for k, v in TIGHTER.items()}
    for run, (name, value) in enumerate(limits.items()):
        # A killed node's services stay in the graph, so each has a name of its own.
        monitor = start("knee-monitor", *given, "-r", f"__node:=run{run}")
        change = Parameter(name, value=value).to_parameter_msg()
        assert not set_parameters(peer, f"/run{run}", [change])
        kill(monitor)
    start("knee-monitor", *given)
    assert limits.items() <= dump(peer, "/knee_monitor", tmp_path / "dump.yaml").items()


def test_the_players_overrides_queue_every_sensor_as_deeply_as_our_driver(root):
    overrides = yaml.safe_load((root / "config/bag_play_qos.yaml").read_text())
    sensors = [Sensor(side, segment) for side in SIDES for segment in SEGMENTS]
    played = [name(sensor) for sensor in sensors for name in (imu_topic, topics.mag_topic)]
    depths = {name: profile["depth"] for name, profile in overrides.items()}
    assert depths == {topic.name: qos_of(topic).depth for topic in played}


@pytest.mark.parametrize("rate", [0.05, 10])
def test_a_bag_played_with_its_clock_stays_protected_at_any_rate(
    start, peer, short_incident, tmp_path, rate
):
    """The test is the player. It publishes /clock at 40 Hz, as `ros2 bag play --clock` does."""
    source, calibration = short_incident
    with AnyReader([source]) as reader:
        wanted = [one for one in reader.connections if one.topic in [imu.name for imu in IMUS]]
        samples = [(t_ns, one.topic, bytes(data)) for one, t_ns, data in reader.messages(wanted)]
    samples.sort(key=lambda sample: sample[0])
    peer.listen(RISK, PROTECTION)
    publishers = {imu.name: peer.node.create_publisher(Imu, imu.name, qos_of(imu)) for imu in IMUS}
    clock = peer.node.create_publisher(Clock, "/clock", 10)
    given = ros_args(side="left", bag="bag", fusion__calibration=calibration, use_sim_time="true")
    nodes = [start(f"knee-{name}", *given) for name in ("fusion", "monitor")]
    services = ("/knee/left/calibrate", topics.MARK_SERVICE)
    peer.until(lambda: all(map(peer.node.count_services, services)) and peer.heard[PROTECTION])
    peer.until(lambda: all(one.get_subscription_count() == 2 for one in publishers.values()))

    first_ns = t_ns = samples[0][0]
    last_ns, slow_ns = samples[-1][0], range(first_ns + 15 * 10**8, first_ns + 156 * 10**7)
    while samples:
        # Only a part is played slowly, since all of it would take two minutes.
        t_ns += round(0.025 * NS_PER_S * (rate if rate > 1 or t_ns in slow_ns else 2))
        while samples and samples[0][0] <= t_ns:
            _, topic, data = samples.pop(0)
            publishers[topic].publish(data)
        tick = Clock()
        tick.clock.sec, tick.clock.nanosec = divmod(t_ns, NS_PER_S)
        clock.publish(tick)
        time.sleep(0.025)
    peer.until(lambda: now(peer, PROTECTION) == "no_clock")
    assert [node.interrupt() for node in nodes] == [0, 0]

    bag = read_bag(tmp_path / "bag")
    assert dangers(bag[RISK.name]) == ["slip_catch"]
    causes = [message.cause for message in bag[PROTECTION.name]]
    assert "" in causes and not {"silent", "late"} & set(causes)
    assert stamp_ns(bag[PROTECTION.name][-1].header.stamp) == t_ns
    with AnyReader([tmp_path / "bag"]) as reader:
        assert first_ns <= reader.start_time and reader.end_time <= last_ns + NS_PER_S
