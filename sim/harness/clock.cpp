// The main program of harness.v under Verilator: its clock, and its two files.
//
// cocotb's own main program visits every kind of callback at each edge, which takes several times
// as long as a small core does. This one clocks straight through to the bench's next timer.
#include <algorithm>
#include <cstdio>

#include "Vtop.h"
#include "Vtop__Dpi.h"
#include "verilated_vpi.h"
#if VM_TRACE
#include "verilated_vcd_c.h"
#endif

extern "C" void vlog_startup_routines_bootstrap();

namespace {

constexpr uint64_t HALF_PERIOD_PS = 5000, NEVER = ~0ULL;
constexpr size_t ROW_BYTES = IN_BITS / 8 + 1, ROW_WORDS = (ROW_BYTES + 3) / 4;
constexpr size_t RESULT_WORDS = (OUT_BITS + 31) / 32 + 1;
constexpr size_t BUFFER_BYTES = 1 << 16;
#ifdef BEAMDSP_BUS
constexpr bool HAS_BUS = true;
#else
constexpr bool HAS_BUS = false;
#endif

FILE *script, *trace;
uint8_t rows[(BUFFER_BYTES / ROW_BYTES + 1) * ROW_BYTES];
uint32_t results[(BUFFER_BYTES / 4 / RESULT_WORDS + 1) * RESULT_WORDS];
size_t bytes_read, bytes_played, words_recorded;

void call_value_callbacks() {
  while (VerilatedVpi::callValueCbs()) {}
}

// One time step, with the callbacks in the order that the Verilog standard gives them.
void step_with_bench(Vtop &top) {
  VerilatedVpi::callCbs(cbNextSimTime);
  VerilatedVpi::callTimedCbs();
  do {
    top.eval();
    VerilatedVpi::clearEvalNeeded();
    VerilatedVpi::doInertialPuts();
    call_value_callbacks();
    if (!VerilatedVpi::evalNeeded()) VerilatedVpi::callCbs(cbReadWriteSynch);
    VerilatedVpi::doInertialPuts();
    call_value_callbacks();
  } while (VerilatedVpi::evalNeeded());
  VerilatedVpi::callCbs(cbReadOnlySynch);
}

}  // namespace

svBit read_row(svBitVecVal *row) {
  if (bytes_played == bytes_read) {
    bytes_read = fread(rows, ROW_BYTES, sizeof rows / ROW_BYTES, script) * ROW_BYTES;
    bytes_played = 0;
    if (!bytes_read) return false;
  }
  bytes_played += ROW_BYTES;
  const uint8_t *lowest = rows + bytes_played - 1;
  std::fill_n(row, ROW_WORDS, 0);
  for (size_t k = 0; k < ROW_BYTES; k++) row[k / 4] |= uint32_t{*(lowest - k)} << 8 * (k % 4);
  return true;
}

void flush_trace() {
  if (fwrite(results, 4, words_recorded, trace) != words_recorded || fflush(trace)) {
    perror("trace.bin");
    _Exit(1);
  }
  words_recorded = 0;
}

void record(const svBitVecVal *result) {
  std::copy_n(result, RESULT_WORDS, results + words_recorded);
  words_recorded += RESULT_WORDS;
  if (words_recorded == std::size(results)) flush_trace();
}

int main(int argc, char **argv) {
  script = fopen("script.bin", "rb");
  trace = fopen("trace.bin", "wb");
  if (!script || !trace) {
    perror("script.bin or trace.bin");
    return 1;
  }
  VerilatedContext &context = *Verilated::defaultContextp();
  context.commandArgs(argc, argv);
  context.fatalOnVpiError(false);
  context.traceEverOn(VM_TRACE);
  static Vtop top(&context, "");
#if VM_TRACE
  VerilatedVcdC waves;
  top.trace(&waves, 99);
  waves.open("dump.vcd");
#endif
  top.clk = 0;
  vlog_startup_routines_bootstrap();
  VerilatedVpi::callCbs(cbStartOfSimulation);

  // A netlist's cell models may ask for a finer precision than the harness does.
  uint64_t half_period = HALF_PERIOD_PS;
  for (int unit = -12; unit > context.timeprecision(); unit--) half_period *= 10;
  uint64_t now = 0, edge = half_period, wake = 0;
  while (!context.gotFinish() && now != NEVER) {
    context.time(now);
    if (now == edge) {
      top.clk = !top.clk;
      edge += half_period;
    }
    // Bus drivers wait for edges, so a bench that has them sees every step.
    if (now >= wake || HAS_BUS) {
      step_with_bench(top);
      wake = VerilatedVpi::cbNextDeadline();
    } else {
      top.eval();
    }
#if VM_TRACE
    waves.dump(now);
#endif
    now = wake == NEVER ? NEVER : std::min(edge, wake);
    if (top.eventsPending()) now = std::min(now, top.nextTimeSlot());
  }
  top.final();
  VerilatedVpi::callCbs(cbEndOfSimulation);
  return context.errorCount() > 0;
}
