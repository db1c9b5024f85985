/* Steps a cell, or a pack if there is one, through orders.bin, and reads its gauge where an order says so. */
#include "harness.h"
#include "soc.h"

#define BATCH 64

#ifdef SOC_PACK_CELLS
#include "soc_pack.h"
static soc_pack pack;
#define CELLS SOC_PACK_CELLS
#else
#define CELLS 1
#endif

enum { STEP, STEP_AND_READ };
enum { OF_CELL, OF_PACK };

typedef struct {
    float kind, current_a, voltages_v[CELLS], temperatures_c[CELLS];
} order;

typedef struct {
    soc_limits limits;
    soc_remainder left;
    float display, limits_instructions, remaining_instructions;
} reading;

typedef struct {
    reading of[2]; /* the lone cell gets the first cell's readings */
    float stack_bytes;
} answer;

static order orders[BATCH];
static answer answers[BATCH];
static soc_state cell;

static void obey(size_t count)
{
    PAINT_STACK();
    for (size_t k = 0u; k < count; k++) {
        const order *x = &orders[k];
        (void)soc_step(&cell, x->current_a, x->voltages_v[0], x->temperatures_c[0]);
#ifdef SOC_PACK_CELLS
        (void)soc_pack_step(&pack, x->current_a, x->voltages_v, x->temperatures_c, NULL);
#endif
        if ((int)x->kind == STEP_AND_READ) {
            reading *y = &answers[k].of[OF_CELL];
            uint32_t start = now();
            y->limits = soc_power_limits(&cell, SOC_HORIZON_S, SOC_SIGMAS, 0.0f, 0.0f);
            y->limits_instructions = instructions_since(start);
            start = now();
            y->left = soc_remaining(&cell, 0.0f, 0.0f);
            y->remaining_instructions = instructions_since(start);
            y->display = soc_display_soc(&cell);
#ifdef SOC_PACK_CELLS
            y = &answers[k].of[OF_PACK];
            start = now();
            y->limits = soc_pack_power_limits(&pack, SOC_HORIZON_S, SOC_SIGMAS, 0.0f, 0.0f);
            y->limits_instructions = instructions_since(start);
            start = now();
            y->left = soc_pack_remaining(&pack, 0.0f, 0.0f);
            y->remaining_instructions = instructions_since(start);
            y->display = soc_pack_display_soc(&pack);
#endif
        }
    }
    READ_STACK(answers[0].stack_bytes);
}

int main(void)
{
    soc_init(&cell);
#ifdef SOC_PACK_CELLS
    soc_pack_init(&pack);
#endif
    return serve(orders, sizeof orders[0], answers, sizeof answers[0], BATCH, obey, sizeof cell);
}
