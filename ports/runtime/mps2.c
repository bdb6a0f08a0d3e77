/* Starts the driver on QEMU's MPS2 boards, and gives it a clock. */
#include <stdint.h>
#include <stdlib.h>
#include <unistd.h>

extern char __stack[];
void initialise_monitor_handles(void);
int main(void);

static volatile uint32_t *const timer = (volatile uint32_t *)0x40000000;
enum { CONTROL, VALUE, RELOAD };

uint32_t ticks(void) { return ~timer[VALUE]; }

static void reset(void) {
    timer[RELOAD] = timer[VALUE] = 0xffffffffu;
    timer[CONTROL] = 1;
    initialise_monitor_handles();
    _exit(main());
}

static void fault(void) { _exit(4); }

__attribute__((section(".vectors"), used)) static const struct {
    char *stack;
    void (*handlers[6])(void);
} vectors = {__stack, {reset, fault, fault, fault, fault, fault}};
