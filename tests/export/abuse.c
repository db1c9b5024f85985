/* Every function, with random bits and extreme values for inputs. Meant for the sanitizers. */
#include <stdlib.h>
#include <string.h>

#include "soc.h"
#ifdef SOC_PACK_CELLS
#include "soc_pack.h"
#endif

static uint32_t bits(void)
{
    static uint32_t seed = 1u;
    seed ^= seed << 13;
    seed ^= seed >> 17;
    seed ^= seed << 5;
    return seed;
}

static float wild(float low, float high)
{
    float value = low + (high - low) * (float)(bits() % 1001u) / 1000.0f;
    if (bits() % 8u == 0u) {
        const uint32_t any = bits() | (bits() % 2u == 0u ? 0x7F800000u : 0u);
        memcpy(&value, &any, sizeof value);
    }
    return value;
}

#if SOC_HAS_GAUGE
static int is_sound(soc_limits limits, soc_remainder left, float shown)
{
    const float all[] = {limits.discharge_a, limits.charge_a, limits.discharge_w, limits.charge_w, left.energy_wh,
                         left.energy_sigma_wh, left.charge_ah, left.time_s, shown, 1.0f - shown};
    for (size_t n = 0u; n < sizeof all / sizeof all[0]; n++) {
        if (!(all[n] >= 0.0f && all[n] < 1e12f)) {
            return 0;
        }
    }
    return 1;
}

/* A current, a power or neither. */
#define GAUGE_IS_SOUND(of, state, k)                                                                        \
    is_sound(of##power_limits(state, wild(0.0f, 61.0f), wild(0.0f, 4.0f), wild(0.0f, 5.0f), wild(0.0f, 5.0f)), \
             of##remaining(state, k % 3 == 0 ? wild(-50.0f, 50.0f) : 0.0f, k % 3 == 1 ? wild(-200.0f, 200.0f) : 0.0f), \
             of##display_soc(state))
#else
#define GAUGE_IS_SOUND(of, state, k) 1
#endif

#ifdef SOC_PACK_CELLS
static int abuse_pack(void)
{
    static soc_pack pack;
    static soc_pack_sampler sampler;
    soc_pack_sample mean;
    float volts[SOC_PACK_CELLS], degrees[SOC_PACK_CELLS], amperes[SOC_PACK_CELLS];
    for (int k = 0; k < 20000; k++) {
        if (k % 2000 == 0) {
            soc_pack_init_from(&pack, wild(-0.2f, 1.2f), wild(0.0f, 1.0f));
        } else if (bits() % 50u == 0u) {
            soc_pack_wake(&pack, wild(0.0f, 1.0e7f));
        }
        for (int n = 0; n < SOC_PACK_CELLS; n++) {
            volts[n] = wild(1.0f, 5.5f);
            degrees[n] = wild(-60.0f, 120.0f);
            amperes[n] = wild(-5.0f, 5.0f);
        }
        (void)soc_pack_sampler_add(&sampler, bits() >> (bits() % 32u), amperes[0], volts, &mean);
        const soc_pack_output out = soc_pack_step(&pack, wild(-50.0f, 50.0f), volts, degrees, k % 3 ? amperes : NULL);
        const soc_pack_cell cell = soc_pack_read_cell(&pack, out.weakest_cell);
        if (!(out.soc >= 0.0f && out.soc <= 1.0f && out.soc_sigma > 0.0f && cell.soc >= out.soc_min &&
              cell.soc <= out.soc_max && cell.health.capacity_ah > 0.0f)) {
            return 3;
        }
        if (k % 10 == 0) {
            soc_pack_balance(&pack, amperes);
            if (!(amperes[0] >= 0.0f && GAUGE_IS_SOUND(soc_pack_, &pack, k))) {
                return 4;
            }
        }
    }
    return 0;
}
#else
static int abuse_pack(void) { return 0; }
#endif

int main(void)
{
    soc_state state;
    soc_sampler sampler;
    soc_sampler_init(&sampler);
    for (int round = 0; round < 200; round++) {
        soc_init_from(&state, wild(-0.2f, 1.2f), wild(0.0f, 1.0f));
        for (int k = 0; k < 100; k++) {
            if (bits() % 50u == 0u) {
                (void)soc_wake(&state, wild(0.0f, 1.0e7f));
            }
            soc_sample x = {wild(-150.0f, 150.0f), wild(1.0f, 5.5f), wild(-60.0f, 120.0f)};
            (void)soc_sampler_add(&sampler, bits() >> (bits() % 32u), x, &x);
            const soc_output out = soc_step(&state, x.current_a, x.voltage_v, x.temperature_c);
            if (!(out.soc >= 0.0f && out.soc <= 1.0f && out.soc_sigma > 0.0f && out.soc_sigma < 10.0f)) {
                return 1;
            }
            if (k % 5 == 0 && !GAUGE_IS_SOUND(soc_, &state, k)) {
                return 5;
            }
            if (bits() % 50u == 0u) {
                soc_set_soc(&state, wild(-0.2f, 1.2f), wild(0.0f, 1.0f));
            }
        }
        uint8_t whole[SOC_RECORD_BYTES];
        const size_t size = bits() % SOC_RECORD_BYTES;
        uint8_t *part = malloc(size + 1u);
        soc_save(&state, whole);
        memcpy(part + 1, whole, size);
        if (soc_restore(&state, part + 1, size) != SOC_RECORD_DAMAGED) {
            return 2;
        }
        free(part);
    }
    return abuse_pack();
}
