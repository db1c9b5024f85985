#include "soc_gauge_tracking.h"

#define LOAD_GAIN (1.0f / 600.0f) /* the recent load is that of about ten minutes */
#define PEAK_SHARE 0.15f          /* its peak is remembered for an hour */
#define PEAK_WEIGHT 0.25f         /* a peak lowers the voltage as this share of it would if it lasted */
#define RATED_C 0.2f              /* the load until one has been seen */
#define LONG_SLEEP_S 900.0f       /* after such a sleep, the display may jump for a few seconds */
#define FREE_S 3.0f
#define CATCH_UP_GAIN (1.0f / 120.0f) /* the share of its lag that the display makes up each second */
#define LEAST_CATCH_UP 2e-5f
#define MOST_CATCH_UP 0.003f
#define MOST_PACE 3.0f /* it may move this many times as fast as the charge */
#define TOP_SOC 0.9f   /* it gains on the SOC from here on, and reads 1 from 0.983 */
#define TOP_SLOPE 0.2f

static const soc_interval IN_USE_C = {LEAST_LOAD_C, 0.02f};
static const soc_interval HIDDEN_SOC = {0.05f, 0.1f}; /* a lag after a sleep that is clearly another SOC */
static const soc_interval NEAR_END = {0.005f, 0.06f}; /* of the voltage range: here it overrules the SOC */
static const soc_interval STEADY = {2.0f, 6.0f};      /* a peak's square, over the recent mean square */
static const soc_interval TAPERED_C = {0.05f, 0.1f};

NOT_INLINED float soc_gauge_share(float value) { return clamp(value, 0.0f, 1.0f); }

/* As `ramp`, in less flash. */
static inline float within(float value, soc_interval over)
{
    return soc_gauge_share((value - over.low) * (1.0f / (over.high - over.low)));
}

NOT_INLINED float soc_gauge_faded(float x)
{
    return 1.0f - 1.0f / (1.0f + x * (1.0f + x * (0.5f + x * (1.0f / 6.0f + x * (1.0f / 20.0f)))));
}

/* The SOC, until the cut-off under the recent load comes near. From there it falls to 0 at that point. */
static float display_target(const soc_tracking *t, const float *own, float soc)
{
    const soc_span ambient = soc_locate(&t->ambients_c, own[GAUGE_TEMPERATURE] - own[GAUGE_RISE]);
    const soc_span load = soc_locate(&t->rates_c, mix(own[GAUGE_MEAN], own[GAUGE_PEAK], PEAK_WEIGHT));
    const float *cold = matrix_row(&t->stranded, ambient.lower);
    const float *warm = matrix_row(&t->stranded, ambient.upper);
    const float stranded = mix(mix(cold[load.lower], cold[load.upper], load.share),
                               mix(warm[load.lower], warm[load.upper], load.share), ambient.share);
    soc += TOP_SLOPE * larger(soc - TOP_SOC, 0.0f);
    return soc_gauge_share(smaller(soc, (soc - stranded) / clamp(1.0f - stranded, GAUGE_TINY, 0.5f)));
}

float soc_gauge_next_display(const float *own, float shown, float soc, float rate_c, float lowest_v,
                             float highest_v)
{
    const float per_v = 1.0f / (SOC_VOLTAGE_MAX_V - SOC_VOLTAGE_MIN_V);
    float target = display_target(&soc_fitted_tracking, own, soc), empty = 0.0f, pace;
    if (rate_c < 0.0f) {
        empty = 1.0f - within((lowest_v - SOC_VOLTAGE_MIN_V) * per_v, NEAR_END);
        empty *= 1.0f - within(square(rate_c) / (own[GAUGE_SQUARE] + GAUGE_TINY), STEADY);
        target *= 1.0f - empty;
        pace = shown / (target + GAUGE_TINY);
    } else {
        if (rate_c > 0.0f) {
            const float held = 1.0f - within((SOC_VOLTAGE_MAX_V - highest_v) * per_v * 4.0f, NEAR_END);
            target = mix(target, 1.0f, held * (1.0f - within(rate_c, TAPERED_C)));
        }
        pace = (1.0f - shown) / (1.0f - target + GAUGE_TINY);
    }
    if (shown < 0.0f) {
        return target;
    }

    /* The counted charge moves it at the pace that would bring it to the end together with its target. */
    const float lag = target - shown;
    const float most = smaller((CATCH_UP_GAIN + empty) * fabsf(lag) + LEAST_CATCH_UP, MOST_CATCH_UP);
    float change = smaller(pace, MOST_PACE) * rate_c * HOURS_PER_STEP;
    change += clamp(lag - change, -most, most);
    if (change * rate_c < 0.0f) {
        change = 0.0f;
    }
    if (own[GAUGE_FREE] > 0.5f) {
        change = mix(change, lag, within(fabsf(lag), HIDDEN_SOC));
    }
    return soc_gauge_share(shown + change);
}

/* After a pause few recent seconds count, so a new load soon replaces the old. */
static void track_load(float *own, float rate_c, float sustained_c)
{
    const float in_use = within(-smaller(rate_c, sustained_c), IN_USE_C);
    own[GAUGE_IN_USE] = mix(own[GAUGE_IN_USE], in_use, LOAD_GAIN);
    const float gain = LOAD_GAIN * in_use / (own[GAUGE_IN_USE] + GAUGE_TINY);
    own[GAUGE_MEAN] = mix(own[GAUGE_MEAN], -rate_c, gain);
    own[GAUGE_SQUARE] = mix(own[GAUGE_SQUARE], square(rate_c), gain);
    own[GAUGE_PEAK] = larger(mix(own[GAUGE_PEAK], own[GAUGE_MEAN], PEAK_SHARE * gain), -rate_c);
}

void soc_gauge_track(float *state, float asleep_s, const soc_sample *sample)
{
    const soc_tracking *t = &soc_fitted_tracking;
    const float rate_c = sample->current_a / SOC_CAPACITY_AH, voltage_v = sample->voltage_v;
    float *own = &state[t->at];
    if (is_first(state)) {
        own[GAUGE_MEAN] = RATED_C;
        own[GAUGE_DISPLAY] = -1.0f;
    }
    own[GAUGE_IN_USE] /= 1.0f + square(LOAD_GAIN * asleep_s);
    own[GAUGE_FREE] = asleep_s > LONG_SLEEP_S ? FREE_S : larger(own[GAUGE_FREE] - 1.0f, 0.0f);
    track_load(own, rate_c, state[t->sustained]);

    const soc_span level = soc_locate(&t->socs, state[SOC]);
    const float heat = larger(rate_c * (voltage_v - between(&t->ocv_v, &level)), 0.0f);
    const float cooled = own[GAUGE_RISE] * (1.0f - soc_gauge_faded(t->cooling_gain * asleep_s));
    own[GAUGE_TEMPERATURE] = sample->temperature_c;
    own[GAUGE_RISE] = mix(cooled, t->heating_k * heat, t->cooling_gain);
    own[GAUGE_DISPLAY] = soc_gauge_next_display(own, own[GAUGE_DISPLAY], state[SOC], rate_c, voltage_v, voltage_v);
}

float soc_display_soc(const soc_state *s)
{
    return is_first(s->values) ? soc_read(s).soc : s->values[soc_fitted_tracking.at + GAUGE_DISPLAY];
}
