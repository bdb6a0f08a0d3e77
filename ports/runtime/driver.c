/* Plays script.bin to a port and writes trace.bin, on the host or by semihosting.
 *
 * Each order is three words: what to do, and two arguments. Samples follow a PROCESS, which is
 * answered by its count of results, the clock ticks that it took, and the results. A READ is
 * answered by the register's word.
 */
#define _POSIX_C_SOURCE 200809L
#include <fcntl.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "port.h"

enum { RESET, PROCESS, WRITE, READ };

static PORT(state) state;
static PORT(input) in[MOST_SAMPLES * INPUT_WORDS];
static PORT(output) out[MAX_RESULTS(MOST_SAMPLES) * OUTPUT_WORDS];
static int script, trace;

#ifdef SEMIHOSTED
uint32_t ticks(void);
#else
static uint32_t ticks(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint32_t)now.tv_sec * 1000000000u + (uint32_t)now.tv_nsec;
}
#endif

static int take(void *data, size_t size) { return (size_t)read(script, data, size) == size; }

static void give(const void *data, size_t size) {
    if ((size_t)write(trace, data, size) != size) exit(2);
}

int main(void) {
    uint32_t order[3];
    script = open("script.bin", O_RDONLY);
    trace = open("trace.bin", O_WRONLY | O_CREAT | O_TRUNC, 0600);
    if (script < 0 || trace < 0) return 2;
    while (take(order, sizeof order)) {
        if (order[0] == RESET) PORT(init)(&state);
        if (order[0] == PROCESS) {
            uint32_t answer[2];
            if (!take(in, order[1] * INPUT_WORDS * sizeof *in)) return 2;
            answer[1] = ticks();
            answer[0] = (uint32_t)PORT(process)(&state, in, order[1], out);
            answer[1] = ticks() - answer[1];
            if (answer[0] > MAX_RESULTS(order[1])) return 3;
            give(answer, sizeof answer);
            give(out, answer[0] * OUTPUT_WORDS * sizeof *out);
            if (write(STDOUT_FILENO, "beamdsp\n", 8) < 0) return 2;
        }
#ifdef TUNABLE
        if (order[0] == WRITE) PORT(write)(&state, order[1], order[2]);
        if (order[0] == READ) {
            order[2] = PORT(read)(&state, order[1]);
            give(&order[2], sizeof *order);
        }
#endif
    }
    return close(trace);
}
