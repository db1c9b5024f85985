/* A BMS in small: a pack sampled at 100 Hz, estimated once a second, and kept across a sleep. */
#include <stdio.h>

#include "soc.h"

#define CELLS 4
#define INTERVAL_US 10000u

static soc_state states[CELLS];
static soc_sampler samplers[CELLS];
static uint_least8_t eeprom[CELLS][SOC_RECORD_BYTES];

/* Stands in for the analogue front end: a light load, with the cells at different voltages. */
static soc_sample measure(int cell)
{
    const float share = 0.7f + 0.05f * (float)cell;
    soc_sample reading;
    reading.current_a = -0.1f * SOC_CAPACITY_AH;
    reading.voltage_v = SOC_VOLTAGE_MIN_V + share * (SOC_VOLTAGE_MAX_V - SOC_VOLTAGE_MIN_V);
    reading.temperature_c = 25.0f;
    return reading;
}

static void wake(float asleep_s)
{
    for (int cell = 0; cell < CELLS; cell++) {
        if (soc_restore(&states[cell], eeprom[cell], sizeof eeprom[cell]) != SOC_RESTORED) {
            printf("cell %d: no saved state, so the SOC starts as unknown\n", cell);
        }
        soc_wake(&states[cell], asleep_s);
        soc_sampler_init(&samplers[cell]);
    }
}

static void every_10_ms(void)
{
    for (int cell = 0; cell < CELLS; cell++) {
        soc_sample mean;
        if (soc_sampler_add(&samplers[cell], INTERVAL_US, measure(cell), &mean)) {
            (void)soc_step(&states[cell], mean.current_a, mean.voltage_v, mean.temperature_c);
        }
    }
}

static void go_to_sleep(void)
{
    for (int cell = 0; cell < CELLS; cell++) {
        const soc_output last = soc_read(&states[cell]);
        printf("cell %d: SOC %.3f, sigma %.3f%s\n", cell, (double)last.soc, (double)last.soc_sigma,
               (last.flags & SOC_FLAG_NOT_CONVERGED) != 0u ? ", not yet converged" : "");
#if SOC_TRACKS_HEALTH
        const soc_health health = soc_read_health(&states[cell]);
        printf("        capacity %.3f Ah, sigma %.3f\n", (double)health.capacity_ah,
               (double)health.capacity_sigma_ah);
#endif
        soc_save(&states[cell], eeprom[cell]);
    }
}

int main(void)
{
    printf("%s for %s\n", SOC_MODEL_NAME, SOC_MODEL_CELL);
    for (int trip = 0; trip < 2; trip++) {
        wake(3600.0f);
        for (int tick = 0; tick < 2000; tick++) {
            every_10_ms();
        }
        go_to_sleep();
    }
    return 0;
}
