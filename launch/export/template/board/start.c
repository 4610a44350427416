/* Starts newlib on the board, and measures the stack. */
#include <stdint.h>

enum { STACK_TOP = 0x20100000, PAINTED_WORDS = 1 << 14, PAINT = 0x5a5a5a5a, MARGIN = 32 };

void _start(void);

/* The initial stack pointer, and where a reset goes. */
__attribute__((section(".vectors"))) void (*const VECTORS[])(void) = {(void (*)(void))STACK_TOP, _start};

static volatile uint32_t *top;

__attribute__((constructor)) static void paint_stack(void)
{
    top = __builtin_frame_address(0);
    for (int n = MARGIN; n < PAINTED_WORDS; n++)
        top[-n] = PAINT;
}

long board_stack_used(void)
{
    int n = PAINTED_WORDS - 1;
    while (n > MARGIN && top[-n] == PAINT)
        n--;
    return n * (long)sizeof *top;
}
