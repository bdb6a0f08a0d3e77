"""A self-checking Verilog test bench with its vectors inside, for simulators without Python.

It has a player for the core, and one for each stage alone. A player's tables have a limited size:
a longer input replays its noise, and a longer output is checked by the sums of groups of results.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from beamdsp.gateware.core import Core
from beamdsp.gateware.interface.slots import port_prefix, total_width
from beamdsp.gateware.verilog.project import port_list
from beamdsp.gateware.verilog.text import comment
from beamdsp.models.fixed.integers import Array
from beamdsp.sim.compare import as_tables
from beamdsp.sim.harness.packing import pack
from beamdsp.sim.harness.script import SPARE_CLOCKS
from beamdsp.sim.lone_stage import lone_stages
from beamdsp.sim.stimulus.coverage import ICARUS_EFFORT, cover
from beamdsp.sim.stimulus.depth import Lengths, depth_of
from beamdsp.sim.stimulus.stimuli import both_rails, noise, with_markers, worst_case
from beamdsp.sim.subject import Subject

_BYTES_IN_TABLES = 4_000_000
_BYTES_AROUND_AN_ENTRY = 32
_WORDS_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class PlainBench:
    text: str
    unseen: list[str]


@dataclass(frozen=True)
class _Input:
    """This table has a row for each group. It holds each of its `levels`, and loops in noise."""

    table: Array
    levels: int
    hold: int
    noise_from: int
    groups: int

    def places(self, start: int, stop: int) -> Array:
        """Tell where in the table these groups are."""
        beat = np.arange(start, min(stop, self.groups))
        held = self.levels * self.hold
        place = np.where(beat < held, beat // self.hold, beat - held + self.levels)
        looped = self.noise_from + (place - self.noise_from) % (len(self.table) - self.noise_from)
        return np.where(place < self.noise_from, place, looped)


def _entries(bits: int, room: int) -> int:
    return max(room // (bits // 4 + _BYTES_AROUND_AN_ENTRY), 4)


def _input(subject: Subject, lengths: Lengths, needed: int, room: int) -> _Input:
    """Held levels if the subject is slow, the worst-case sign sequence, and then noise."""
    chain, lanes, random = subject.drive, subject.input_lanes, np.random.default_rng(0)
    entries, stride = _entries(total_width(subject.input_slots), room), depth_of(chain).stride
    entries = max(entries // subject.beats, 4)
    if subject.beats > 1:  # only single beats can be held
        levels = noise(chain, 0, random)
    elif lengths.slow_noise:
        levels = noise(chain, min(-(-lengths.slow_noise // stride), entries // 4), random)
    else:
        levels = with_markers(chain, both_rails(chain), random)[: 2 if lengths.held else 0]
    hold = -(-(stride if lengths.slow_noise else max(lengths.held, 1)) // lanes)
    half = -(-lengths.usual // (2 * lanes))
    signs, noisy = min(half, entries // 4), max(half, -(-needed // lanes))
    # An odd loop is in step with no counter.
    stored = noisy if noisy <= entries // 2 else entries // 2 | 1
    pieces = [
        np.repeat(levels, lanes, axis=0),
        with_markers(chain, worst_case(chain, signs * lanes), random),
        noise(chain, stored * lanes, random),
    ]
    table = subject.fitted(np.concatenate(pieces)).reshape(-1, lanes * chain.columns)
    groups = len(levels) * hold + signs + noisy
    return _Input(table, len(levels), hold, len(levels) + signs, groups)


def _results(subject: Subject, input: _Input) -> dict[str, Array]:
    """Give the bytes of each beat that is sure to leave each output."""
    model, pieces = subject.chain.model(), defaultdict[str, list[Array]](list)
    step, counts = max(_WORDS_AT_ONCE // input.table.shape[1], 1), Counter[str]()
    waiting: dict[str, Array] = {}
    for start in range(0, input.groups, step):
        codes = input.table[input.places(start, start + step)].reshape(-1, subject.chain.columns)
        for stream, table in as_tables(model(codes)).items():
            counts[stream] += len(table)
            table = np.concatenate([waiting[stream], table]) if stream in waiting else table
            pieces[stream].append(pack(subject.as_given(stream, table), subject.outputs[stream]))
            waiting[stream] = table[len(table) - len(table) % subject.lanes_of(stream) :]
    results = {}
    for stream, timing in subject.output_timings.items():
        groups = subject.surely_given(stream, counts[stream]) // timing.lanes
        results[stream] = np.concatenate(pieces[stream])[: groups * timing.beats]
    return results


def _sums(results: Array, group: int) -> Array:
    """The sum of each `group` rows of bytes, as a number that wraps at the same width."""
    if group == 1:
        return results
    starts = np.arange(0, len(results), group)
    sums, carry = np.empty((len(starts), results.shape[1]), np.uint8), np.zeros(len(starts), int)
    for byte in reversed(range(results.shape[1])):
        carry, sums[:, byte] = np.divmod(
            carry + np.add.reduceat(results[:, byte], starts, dtype=int), 256
        )
    return sums


def _table(name: str, rows: Array) -> str:
    width = 8 * rows.shape[1]
    return "".join(
        f"    {name}[{k}] = {width}'h{row.tobytes().hex()};\n" for k, row in enumerate(rows)
    )


def _links(subject: Subject) -> str:
    streams = ["clk", "rst", "s_axis_tdata", "s_axis_tvalid", "s_axis_tready"]
    streams += [f"{port_prefix(s)}_t{end}" for s in subject.outputs for end in ("data", "valid")]
    streams += ["s_axis_tlast"] * (subject.beats > 1)
    streams += [f"{port_prefix(s)}_tlast" for s, t in subject.output_timings.items() if t.beats > 1]
    links = {port: port for port in streams}
    for port, width, is_input in port_list(subject.core) if subject.core else ():
        idle = f"{width}'d0" if is_input else ""  # the bus
        links.setdefault(port, port if "_axis_" in port else idle)
    return ",\n".join(f"    .{port}({signal})" for port, signal in links.items())


def _checker(
    number: int, stream: str, title: str, subject: Subject, results: Array, room: int
) -> str:
    """Its counters are `received`, `wrong` and `complete`, each with its number."""
    port, bits = port_prefix(stream), total_width(subject.outputs[stream])
    group = max(-(-len(results) // _entries(bits, room)), 1)
    sums, title = _sums(results, group), f"{title}, output {stream}" if stream else title
    stalls = subject.core and subject.core.hardware.backpressure
    ready = f"random[{(2 + number) % 7}] | random[{(5 + number) % 7}]" if stalls else "1'b1"
    received, wrong, total, expected = (
        f"{n}{number}" for n in ("received", "wrong", "sum", "expected")
    )
    last = misplaced = framing = ""
    timing = subject.output_timings[stream]
    spare = timing.withheld // timing.lanes * timing.beats + timing.beats * bool(timing.withheld)
    if timing.beats > 1:
        last, framing = f", {port}_tlast", "; or its tlast is wrong"
        misplaced = f" ||\n            {port}_tlast !== (({received} + 1) % {timing.beats} == 0)"
    counted = f"{received} == RESULTS{number}"
    if spare:  # some more may have left the gearboxes
        counted = f"{received} >= RESULTS{number} && {received} <= RESULTS{number} + {spare}"
    return f"""\
  // {port}. Each expected word is the sum of GROUP results.
  localparam RESULTS{number} = {len(results)}, GROUP{number} = {group};
  reg [{bits - 1}:0] {expected} [0:{len(sums)}];
  reg [{bits - 1}:0] {total} = 0;
  integer {received} = 0, {wrong} = 0;
  wire [{bits - 1}:0] {port}_tdata;
  wire {port}_tvalid{last};
  wire {port}_tready = {ready};
  wire complete{number} = {wrong} == 0 && {counted};

  always @(posedge clk) begin
    if (!rst && {port}_tvalid !== 1'b0 && {port}_tready) begin
      {total} = {total} + {port}_tdata;
      if ({received} < RESULTS{number} &&
          (({received} + 1) % GROUP{number} == 0 || {received} + 1 == RESULTS{number})) begin
        if ({total} !== {expected}[{received} / GROUP{number}] ||
            {port}_tvalid !== 1'b1{misplaced}) begin
          if ({wrong} < 10)
            $display("{title}, result %0d: expected %h, got %h{framing}",
                {received}, {expected}[{received} / GROUP{number}], {total});
          {wrong} <= {wrong} + 1;
        end
        {total} = 0;
      end
      {received} <= {received} + 1;
    end
    if (idle == PATIENCE && !(complete{number} && sent == BEATS))
      $display("{title}: %0d results of %0d came, and %0d were wrong",
          {received}, RESULTS{number}, {wrong});
  end

  initial begin
{_table(expected, sums)}  end
"""


def _player(
    module: str, title: str, subject: Subject, input: _Input, results: dict[str, Array], room: int
) -> str:
    in_bits, numbers = total_width(subject.input_slots), range(len(results))
    patience = 4 * (subject.interval + subject.queue_depth) + subject.latency + SPARE_CLOCKS
    table = subject.in_beats(input.table.reshape(-1, subject.chain.columns))
    groups, beats = input.groups, subject.beats
    checkers = "\n".join(
        _checker(number, stream, title, subject, own, room // len(results))
        for number, (stream, own) in enumerate(results.items())
    )
    return f"""\
module {module} (output reg done = 0, output reg passed = 0, output wire [31:0] received);
  // The first LEVELS samples are each held for HOLD beats, and those from NOISE on repeat.
  localparam BEATS = {groups * beats}, STORED = {len(table)};
  localparam LEVELS = {input.levels}, HOLD = {input.hold}, NOISE = {input.noise_from * beats};
  localparam PATIENCE = {patience};

  reg [{in_bits - 1}:0] samples [0:STORED];
  integer idle = 0, sent = 0, place = 0;

  reg clk = 0, rst = 1, s_axis_tvalid = 0;
  reg [{in_bits - 1}:0] s_axis_tdata = 0;
  reg [6:0] random = 1;
  wire s_axis_tready, s_axis_tlast;
  assign s_axis_tlast = sent % {subject.beats} == 0;

{checkers}
  assign received = {" + ".join(f"received{k}" for k in numbers)};

  {subject.module} core (
{_links(subject)}
  );

  initial while (done !== 1'b1) #5 clk = !clk;

  always @(posedge clk) begin
    rst <= 0;
    idle <= idle + 1;
    random <= {{random[5:0], random[6] ^ random[5]}};
    if (!rst && (!s_axis_tvalid || s_axis_tready)) begin
      s_axis_tvalid <= 0;
      if (sent < BEATS && random[1:0] != 0) begin
        s_axis_tvalid <= 1;
        s_axis_tdata <= samples[place];
        sent <= sent + 1;
        idle <= 0;
        if (place >= LEVELS || (sent + 1) % HOLD == 0)
          place <= place == STORED - 1 ? NOISE : place + 1;
      end
    end
    if (idle == PATIENCE) begin
      done <= 1;
      passed <= {" && ".join(f"complete{k}" for k in numbers)} && sent == BEATS;
    end
  end

  initial begin
{_table("samples", pack(table, subject.input_slots))}  end
endmodule
"""


def plain_bench(core: Core, name: str) -> PlainBench:
    whole = Subject.whole(core, name)
    coverage = cover(whole, lone_stages(core, name), ICARUS_EFFORT)
    room = _BYTES_IN_TABLES // (2 * (1 + len(coverage.alone)))

    def played(subject: Subject, lengths: Lengths) -> tuple[_Input, dict[str, Array]]:
        needed = min(depth_of(subject.drive).deepest, lengths.noise)
        input = _input(subject, lengths, needed, room)
        return input, _results(subject, input)

    input, results = played(whole, coverage.lengths)
    players = [_player(f"{name}_tb__core", "the core", whole, input, results, room)]
    unseen = coverage.unseen(
        min(len(own) * whole.lanes_of(stream) for stream, own in results.items())
    )
    for number, part in enumerate(coverage.alone, 1):
        module, title = f"{name}_tb__stage{number}", f"stage {part.stage} alone"
        player = _player(module, title, part.subject, *played(part.subject, part.lengths), room)
        players.append(f"`ifndef CORE_ONLY\n{player}\n{part.subject.wrapper}`endif\n")
    return PlainBench("\n".join([_top(name, len(coverage.alone), unseen), *players]), unseen)


def _top(name: str, stages: int, unseen: list[str]) -> str:
    notes = "".join(f"{line}\n" for text in unseen for line in comment(f"It cannot see {text}."))
    warnings = "".join(f'      $display("It could not see {text}.");\n' for text in unseen)
    alone = ""
    if stages:
        notes += (
            "// Each stage is also driven alone. Define CORE_ONLY for a netlist, which has none.\n"
        )
        warnings += (
            '`ifdef CORE_ONLY\n      $display("The stages were not driven alone.");\n`endif\n'
        )
        numbers = range(1, stages + 1)
        alone = "`ifdef CORE_ONLY\n"
        alone += "".join(
            f"  assign {{done[{k}], passed[{k}], counts[{k}]}} = {{2'b11, 32'd0}};\n"
            for k in numbers
        )
        alone += "`else\n"
        alone += "".join(
            f"  {name}_tb__stage{k} stage{k} (done[{k}], passed[{k}], counts[{k}]);\n"
            for k in numbers
        )
        alone += "`endif\n"
    return f"""\
// Checks {name} against results of its bit-true model, and prints PASS or FAIL. With Icarus:
//   iverilog -o bench {name}_tb.v {name}.v && vvp bench
// The input is the worst-case sign sequence and then noise, with gaps in valid.
{notes}`timescale 1ns / 1ps

module {name}_tb;
  wire [{stages}:0] done, passed;
  wire [31:0] counts [0:{stages}];
  integer player, results = 0;

  {name}_tb__core whole (done[0], passed[0], counts[0]);
{alone}
  initial begin
    wait (&done === 1'b1);
    #1 for (player = 0; player <= {stages}; player = player + 1) results = results + counts[player];
    if (&passed && results > 0) begin
      $display("PASS: %0d results match the model", results);
{warnings}      $finish;
    end else begin
      $display("FAIL: the results differ from the model's");
      // Verilog-2005 cannot set the exit status. Icarus can, and others report a $stop.
`ifdef __ICARUS__
      $finish_and_return(1);
`else
      $stop;
      $finish;
`endif
    end
  end
endmodule
"""
