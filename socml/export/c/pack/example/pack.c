/* A BMS in small: a string sampled at 100 Hz, estimated once a second, balanced, and kept across a sleep. */
#include <stdio.h>

#include "soc_pack.h"

#define INTERVAL_US 10000u
#define BLEED_A (-0.01f * SOC_CAPACITY_AH)

static soc_pack pack;
static soc_pack_sampler sampler;
static float voltages_v[SOC_PACK_CELLS], temperatures_c[SOC_PACK_CELLS], balancing_a[SOC_PACK_CELLS];
static uint_least8_t eeprom[SOC_PACK_RECORD_BYTES];

/* Stands in for the analogue front end: a light load, with the first cell high and the last one low. */
static float scan(void)
{
    for (int n = 0; n < SOC_PACK_CELLS; n++) {
        const float share = n == 0 ? 0.73f : n == SOC_PACK_CELLS - 1 ? 0.67f : 0.7f;
        voltages_v[n] = SOC_VOLTAGE_MIN_V + share * (SOC_VOLTAGE_MAX_V - SOC_VOLTAGE_MIN_V);
        temperatures_c[n] = 25.0f;
    }
    return -0.1f * SOC_CAPACITY_AH;
}

static void wake(float asleep_s)
{
    if (soc_pack_restore(&pack, eeprom, sizeof eeprom) == SOC_RESTORED) {
        soc_pack_wake(&pack, asleep_s);
    } else {
        printf("no saved state, so the SOC starts as unknown\n");
    }
    soc_pack_sampler_init(&sampler);
}

/* Bleed each cell that is surely above the others. */
static void balance(void)
{
    static float balance_ah[SOC_PACK_CELLS];
    soc_pack_balance(&pack, balance_ah);
    for (int n = 0; n < SOC_PACK_CELLS; n++) {
        balancing_a[n] = balance_ah[n] > 0.0f ? BLEED_A : 0.0f;
    }
}

static void every_10_ms(void)
{
    static soc_pack_sample mean;
    const float current_a = scan();
    if (soc_pack_sampler_add(&sampler, INTERVAL_US, current_a, voltages_v, &mean)) {
        (void)soc_pack_step(&pack, mean.current_a, mean.voltages_v, temperatures_c, balancing_a);
        balance();
    }
}

static void go_to_sleep(void)
{
    const soc_pack_output out = soc_pack_read(&pack);
    printf("pack: SOC %.3f, sigma %.3f, cells from %.3f to %.3f; the weakest is cell %lu\n", (double)out.soc,
           (double)out.soc_sigma, (double)out.soc_min, (double)out.soc_max, (unsigned long)out.weakest_cell);
#if SOC_HAS_GAUGE
    const soc_limits limits = soc_pack_power_limits(&pack, SOC_HORIZON_S, SOC_SIGMAS, 0.0f, 0.0f);
    const soc_remainder left = soc_pack_remaining(&pack, 0.0f, 0.0f);
    printf("gauge: shows %.0f %%; %.1f Wh for %.0f min; limits %.0f W out and %.0f W in\n",
           (double)(100.0f * soc_pack_display_soc(&pack)), (double)left.energy_wh, (double)(left.time_s / 60.0f),
           (double)limits.discharge_w, (double)limits.charge_w);
#endif
    soc_pack_save(&pack, eeprom);
}

int main(void)
{
    printf("%s for %d cells of %s\n", SOC_MODEL_NAME, SOC_PACK_CELLS, SOC_MODEL_CELL);
    for (int trip = 0; trip < 2; trip++) {
        wake(8.0f * 3600.0f);
        for (int tick = 0; tick < 6000; tick++) {
            every_10_ms();
        }
        go_to_sleep();
    }
    return 0;
}
