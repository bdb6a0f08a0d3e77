// The fastest that Verilator runs fir32: a sample in each clock, with no model and no bench.
#include <chrono>
#include <cstdio>
#include <cstdlib>

#include "Vtop.h"

int main(int, char **argv) {
  Vtop top;
  const long samples = atol(argv[1]);
  unsigned noise = 1, checksum = 0;
  top.rst = 0;
  top.s_axis_tvalid = 1;
  const auto started = std::chrono::steady_clock::now();
  for (long n = 0; n < samples; n++) {
    noise = noise * 1664525 + 1013904223;
    top.s_axis_tdata = noise >> 16;
    top.clk = 0;
    top.eval();
    top.clk = 1;
    top.eval();
    checksum += top.m_axis_tdata;
  }
  const std::chrono::duration<double> taken = std::chrono::steady_clock::now() - started;
  printf("%f %u\n", taken.count(), checksum);
}
