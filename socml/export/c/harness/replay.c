/* Steps the library through orders.bin and writes answers.bin, on the host or in the emulator.
 * In the emulator it also counts the instructions of each step and the stack that the steps use. */
#include <stdio.h>

#include "soc.h"

#define BATCH 512

enum { STEP, START_UNKNOWN, START_FROM };

typedef struct {
    float kind, values[3];
} order;

typedef struct {
    float soc, soc_sigma, flags, instructions, stack_bytes;
} answer;

static order orders[BATCH];
static answer answers[BATCH];
static soc_state state;

#ifdef EMULATED

/* Under qemu's -icount, time passes by instructions alone, so the SysTick timer counts them. */
#define SYSTICK ((volatile uint32_t *)0xE000E010u)
#define TICK_MASK 0xFFFFFFu
#define WATCHED_WORDS 32768
#define PAINT 0xC5A3F00Du

enum { CONTROL, RELOAD, COUNTER };

static float instructions_per_tick;

static inline uint32_t now(void) { return SYSTICK[COUNTER]; }
static inline float instructions_since(uint32_t start)
{
    return (float)((start - now()) & TICK_MASK) * instructions_per_tick;
}

/* Times a loop of known length, so that no clock rate is assumed. */
static void start_clock(void)
{
    uint32_t turns = 500000u;
    SYSTICK[RELOAD] = TICK_MASK;
    SYSTICK[CONTROL] = 5u;
    const uint32_t start = now();
    __asm__ volatile("1: subs %0, #1\n bne 1b" : "+r"(turns) : : "cc");
    instructions_per_tick = 1e6f / (float)((start - now()) & TICK_MASK);
}

/* Macros, because a function would stand on the stack that it watches. */
#define PAINT_STACK()                             \
    volatile uint32_t *top;                       \
    __asm__ volatile("mov %0, sp" : "=r"(top));   \
    for (int n = 1; n <= WATCHED_WORDS; n++) {    \
        top[-n] = PAINT;                          \
    }
#define READ_STACK(bytes)                         \
    int depth = WATCHED_WORDS;                    \
    while (depth > 0 && top[-depth] == PAINT) {   \
        depth--;                                  \
    }                                             \
    (bytes) = 4.0f * (float)depth

#else

static uint32_t now(void) { return 0u; }
static float instructions_since(uint32_t start) { return (float)start; }
static void start_clock(void) {}
#define PAINT_STACK()
#define READ_STACK(bytes) (bytes) = 0.0f

#endif

static void obey(size_t count)
{
    PAINT_STACK();
    for (size_t k = 0u; k < count; k++) {
        const float *x = orders[k].values;
        if ((int)orders[k].kind == START_UNKNOWN) {
            soc_init(&state);
        } else if ((int)orders[k].kind == START_FROM) {
            soc_init_from(&state, x[0], x[1]);
        } else {
            const uint32_t start = now();
            const soc_output output = soc_step(&state, x[0], x[1], x[2]);
            answers[k].instructions = instructions_since(start);
            answers[k].soc = output.soc;
            answers[k].soc_sigma = output.soc_sigma;
            answers[k].flags = (float)output.flags;
        }
    }
    READ_STACK(answers[0].stack_bytes);
}

int main(void)
{
    FILE *input = fopen("orders.bin", "rb");
    FILE *output = fopen("answers.bin", "wb");
    size_t count;
    if (input == NULL || output == NULL) {
        return 1;
    }
    start_clock();
    while ((count = fread(orders, sizeof orders[0], BATCH, input)) > 0u) {
        obey(count);
        if (fwrite(answers, sizeof answers[0], count, output) != count) {
            return 1;
        }
    }
    printf("%lu\n", (unsigned long)sizeof state);
    return fclose(input) != 0 || fclose(output) != 0;
}
