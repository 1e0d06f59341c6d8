"""Tables as tools export them, and their clocks."""

import numpy as np
import pytest
from made_runs import example

from sbc_offline.logs.progress import PrintedProgress
from sbc_offline.logs.read import read_log
from sbc_ros.errors import InputError

CAR = example("car")
EPOCH = 1_790_000_000


def export(header, row, count=31):
    """A log at 50 Hz whose position is the sample's number. `{ms}` and so on are its time."""
    rows = (
        row.format(k=k, s=k / 50, ms=20 * k, us=20_000 * k, ns=20_000_000 * k, epoch=EPOCH + k / 50,
                   epoch_ns=EPOCH * 10**9 + 20_000_000 * k)
        for k in range(count)
    )  # fmt: skip
    return "\n".join([header, *rows, ""])


@pytest.fixture
def read(tmp_path):
    def read(text, fields=None, ticks="time", **options):
        (tmp_path / "log.csv").write_text(text)
        fields = fields and fields.split(",")
        return read_log(tmp_path / "log.csv", CAR, fields=fields, ticks=ticks, note=str, **options)

    return read


TOOLS = {
    "PlotJuggler": ("__time,/imu/z,/odom/x,/odom/v", "{epoch:.6f},,{k},0\n{epoch:.6f}1,9.8,,",
                    {"fields": "/odom/x,/odom/v"}),
    "ros2 topic echo": ("", "1790000000,{ns},odom,base_link,{k},0.0", {"fields": "5,6"}),
    "lost message": ("", "7,{ns},,{k},0\nA message was lost!!!\n\ttotal count change:1\n"
                     "\ttotal count: 1---", {"fields": "4,5"}),
    "rostopic": ("%time,field.x,field.v", "{ns},{k},0", {"fields": "field.x,field.v"}),
    "rostopic's stamp": ("%time,field.header.stamp,x1", "{k},{epoch_ns},{k}", {"ticks": None}),
    "unset stamp": ("%time,field.header.stamp,x1", "{epoch_ns},0,{k}", {}),
    "split stamp": ("header.stamp.sec,header.stamp.nanosec,x1", "12,{ns},{k}", {"ticks": None}),
    "pandas index": (",time,x1,x2", "{k},{s},{k},0", {}),
    "pandas dates": (",x1,x2", "2026-03-01 23:59:59.{ms:03}000+01:00,{k},0", {}),
    "pandas durations": ("t,x1", "0 days 00:00:00.{us:06},{k}", {}),
    "pandas numbers": (",0,1,2", "{k},{s},{k},0", {"fields": "1,2", "clock": "0"}),
    "MATLAB timetable": ("Time,x1,x2", "{s:g} sec,{k},0", {}),
    "MATLAB dates": ("Time,x1", "01-Mar-2026 11:00:00.{ms:03},{k}", {}),
    "MATLAB ascii": ("", "   {s:.7e}   {k:.7e}   0.0000000e+00", {"fields": "2,3", "clock": "1"}),
    "PX4": ("timestamp,timestamp_sample,y,vy", "{us},0,{k},0",
            {"fields": "y,vy", "clock_unit": "us"}),
    "TUM": ("# truth for x1\n# timestamp tx ty tz", "{epoch:.4f} {k} 0 0", {"fields": "tx,ty"}),
    "bare TUM": ("# from a camera", "{epoch:.4f} {k} 0 0", {"fields": "2,3"}),
    "units row": ("time;x1;x2\nms;m;m/s", "{ms};{k},0;0", {}),
    "unit in the name": ("Time (µs),x1", "{us},{k}", {}),
    "unit as a suffix": ("time_ms,x1", "{ms},{k}", {}),
    "a date in ns": ("timestamp,x1", "{epoch_ns},{k}", {}),
    "another name": ("time,uptime,x1", "0,{ms},{k}", {"clock": "uptime", "clock_unit": "ms"}),
}  # fmt: skip


@pytest.mark.parametrize(("header", "row", "options"), TOOLS.values(), ids=TOOLS)
def test_an_export_loads_unedited_with_its_own_clock(read, header, row, options):
    assert read(export(header, row), **options).states[:, 0].tolist() == list(range(0, 31, 5))


@pytest.mark.parametrize(
    "times",
    [
        ["2026-10-25T02:59:59.9+02:00", "2026-10-25T02:00:00+01:00", "2026-10-25 01:00:00.1Z"],
        ["31-Dec-2026 23:59:59.9", "01-Jan-2027 00:00:00", "01-Jan-2027 00:00:00.1"],
        ["01/02/2026 11:59:59.9 AM", "01/02/2026 12:00:00 PM", "01/02/2026 12:00:00.1 PM"],
    ],
)
def test_dates_run_on_across_a_day_or_a_zone(read, times):
    assert len(read("time,x1\n" + "".join(f"{time},3\n" for time in times), ticks=None)) == 3


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (export("timestamp,x1", "{k},3", 400), {}, "does not say its unit.*in ms.*--clock-unit"),
        (export("timestamp,x1", "1{us:09},3"), {}, "in us, 0.02 s"),
        (export("__time,x1", "{epoch},3"), {"ticks": None}, "__time goes from .* --ticks time"),
        (export("uptime,x1", "{s},3"), {}, "--clock"),
        (export("uptime,x1", "{s},3"), {"clock": "up_time"}, "Did you mean 'uptime'"),
        (export("", "7,{ns},odom,{k}"), {}, "--fields.* 3: 'odom', 4: '0'"),
        (export("", "{s},{k}"), {"fields": "0"}, "numbered from 1 to 2"),
        (export("t,a,b,c", "{s},1,2,3"), {"fields": "a,b,c"}, "one each for x1, x2, or for x1"),
        ("time,x1\n01/02/2026 23:59:59.9,3\n02/02/2026 00:00:00,3", {}, ":3: cannot tell"),
        ("time,x1\n0,3\n0.1,3\n1790000000.2,3", {"clock_unit": "s"}, ":4: .* leaps"),
        ("ULog\x01\x125", {}, "PX4 ULog.*ulog2csv"),
        ("MATLAB 5.0 MAT-file", {}, "writetable"),
    ],
)
def test_a_doubt_is_refused_with_its_remedy(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def test_states_from_different_topics_meet_at_the_ticks(read):
    run = read(export("time,x1,x2", "{s},{k},\n{s:.3f}9,,-{k}"))
    np.testing.assert_array_equal(run.states, np.outer(range(0, 31, 5), [1, -1]))


@pytest.mark.parametrize("field", ["q.yaw", "yaw(q.x q.y q.z q.w)", "yaw(3 4 5 2)"])
def test_a_quaternions_columns_give_its_yaw(read, field):
    text = f"p,q.w,q.x,q.y,q.z\n3,{np.cos(1.2)},0,0,{np.sin(1.2)}"
    assert read(text, f"p,{field}", None).states[0].tolist() == pytest.approx([3, 2.4])


def test_progress_is_printed_only_after_a_silence(capsys):
    PrintedProgress()("reading", 1, 2)
    PrintedProgress(silence=0)("reading", 1000, 2000)
    assert capsys.readouterr().err == "reading: 1,000 of 2,000\n"
