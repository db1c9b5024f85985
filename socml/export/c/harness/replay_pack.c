/* Steps a pack through orders.bin and writes answers.bin, as replay.c does a cell. */
#include "harness.h"
#include "soc_pack.h"

#define BATCH 64

enum { STEP, START_UNKNOWN, SLEEP };

typedef struct {
    float kind, value; /* the current, or the seconds asleep */
    float voltages_v[SOC_PACK_CELLS], temperatures_c[SOC_PACK_CELLS], balancing_a[SOC_PACK_CELLS];
} order;

typedef struct {
    float soc, soc_sigma, soc_min, soc_max, weakest_cell, flags, instructions, stack_bytes;
    soc_pack_cell cells[SOC_PACK_CELLS];
} answer;

static order orders[BATCH];
static answer answers[BATCH];
static soc_pack pack;
static uint_least8_t record[SOC_PACK_RECORD_BYTES];

static void obey(size_t count)
{
    PAINT_STACK();
    for (size_t k = 0u; k < count; k++) {
        const order *x = &orders[k];
        answer *y = &answers[k];
        if ((int)x->kind == START_UNKNOWN) {
            soc_pack_init(&pack);
        } else if ((int)x->kind == SLEEP) {
            soc_pack_save(&pack, record);
            (void)soc_pack_restore(&pack, record, sizeof record);
            soc_pack_wake(&pack, x->value);
        } else {
            const uint32_t start = now();
            const soc_pack_output out =
                soc_pack_step(&pack, x->value, x->voltages_v, x->temperatures_c, x->balancing_a);
            y->instructions = instructions_since(start);
            y->soc = out.soc;
            y->soc_sigma = out.soc_sigma;
            y->soc_min = out.soc_min;
            y->soc_max = out.soc_max;
            y->weakest_cell = (float)out.weakest_cell;
            y->flags = (float)out.flags;
            for (uint32_t n = 0u; n < SOC_PACK_CELLS; n++) {
                y->cells[n] = soc_pack_read_cell(&pack, n + 1u);
            }
        }
    }
    READ_STACK(answers[0].stack_bytes);
}

int main(void) { return serve(orders, sizeof orders[0], answers, sizeof answers[0], BATCH, obey, sizeof pack); }
