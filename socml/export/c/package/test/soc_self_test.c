#include "soc_self_test.h"

#include "soc_kernel.h"

static void expect(soc_test_result *result, int holds)
{
    if (!holds) {
        result->failures++;
    }
}

static int is_rejected(soc_output output) { return (output.flags & SOC_FLAG_INPUT_REJECTED) != 0u; }

/* Bad samples and a sleep. If any of them left a trace in the state, the rows after it would differ. */
static void disturb(soc_test_result *result, soc_state *s, soc_sample x)
{
    uint_least8_t record[SOC_RECORD_BYTES];
#if SOC_TRACKS_HEALTH
    const soc_state before = *s;
#endif

    expect(result, is_rejected(soc_step(s, NAN, x.voltage_v, x.temperature_c)));
    expect(result, is_rejected(soc_step(s, x.current_a, INFINITY, x.temperature_c)));
    expect(result, is_rejected(soc_step(s, x.current_a, x.voltage_v, -1e9f)));
#if SOC_TRACKS_HEALTH
    /* This model counts them as missed seconds, which the vectors do not have. */
    expect(result, fabsf(soc_read(s).soc - soc_read(&before).soc) <= 0.0f);
    expect(result, soc_read(s).soc_sigma >= soc_read(&before).soc_sigma);
    *s = before;
#endif

    soc_save(s, record);
    record[SOC_RECORD_BYTES - 5u] ^= 1u;
    expect(result, soc_restore(s, record, sizeof record) == SOC_RECORD_DAMAGED);
    record[SOC_RECORD_BYTES - 5u] ^= 1u;
    expect(result, soc_restore(s, record, sizeof record) == SOC_RESTORED);
}

static void replay(soc_test_result *result, const soc_test_run *run)
{
    soc_state s;
    if (run->guess_sigma > 0.0f) {
        soc_init_from(&s, run->guess, run->guess_sigma);
    } else {
        soc_init(&s);
    }
    for (uint32_t k = 0u; k < run->count; k++) {
        const soc_test_row *row = &run->rows[k];
        const soc_sample x = row->sample;
        if (k == run->count / 2u) {
            disturb(result, &s, x);
        }
        const soc_output out = soc_step(&s, x.current_a, x.voltage_v, x.temperature_c);
        const float error = fabsf(out.soc - row->soc);
        expect(result, error <= SOC_TOLERANCE && fabsf(out.soc_sigma - row->soc_sigma) <= SOC_TOLERANCE);
        if (error > result->worst_error) {
            result->worst_error = error;
        }
        result->steps++;
    }
}

/* A compiler that may reorder sums finds that the carry is always 0, and not every such option sets a macro.
 * The vectors are too short to show it. Each change here is too small to move the total by itself. */
static bool keeps_small_changes(void)
{
    volatile float change = -2e-8f;
    float total = 0.75f;
    float carry = 0.0f;
    for (int n = 0; n < 1000; n++) {
        soc_accumulate(&total, &carry, change);
    }
    return fabsf(total - 0.74998f) < 1e-6f;
}

soc_test_result soc_self_test(void)
{
    soc_test_result result = {0u, 0u, 0.0f, 0};
    result.loses_charge = !keeps_small_changes();
    expect(&result, !result.loses_charge);
    for (uint32_t n = 0u; n < soc_test_run_count; n++) {
        replay(&result, &soc_test_runs[n]);
    }
#ifdef SOC_PACK_CELLS
    soc_pack_test(&result);
#endif
    return result;
}
