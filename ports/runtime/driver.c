/* Plays script.bin to a port and writes trace.bin, on the host or by semihosting.
 *
 * Each order is three words: what to do, and two arguments. Samples follow a PROCESS, which is
 * answered by the clock ticks that it took, and then for each output by its count of results and
 * those results. A READ is answered by the register's word.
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
static PORT(output) out[ROOM(MOST_SAMPLES)];
static const size_t words[STREAMS] = {OUTPUT_WORDS};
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
            const size_t samples = order[1], most[STREAMS] = {MAX_RESULTS(samples)};
            const PORT(output) *results = out;
            size_t counts[STREAMS];
            uint32_t answer;
            if (!take(in, samples * INPUT_WORDS * sizeof *in)) return 2;
            answer = ticks();
            CALL(samples);
            answer = ticks() - answer;
            give(&answer, sizeof answer);
            for (int k = 0; k < STREAMS; results += most[k] * words[k], k++) {
                if (counts[k] > most[k]) return 3;
                answer = (uint32_t)counts[k];
                give(&answer, sizeof answer);
                give(results, counts[k] * words[k] * sizeof *out);
            }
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
