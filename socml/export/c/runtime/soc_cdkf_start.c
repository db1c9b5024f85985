/* The CDKF's first sample: where on the voltage curve is the cell, and how polarised? */
#include "soc_cdkf_state.h"

#define FLAT_SIGMA 1.0f
#define TRUSTED_SIGMA 0.03f /* a guess much surer than this needs no search */
#define RESTART_SHARE 0.3f
#define MOST_ERROR_V 0.04f
#define MOST_KNEE_SOC 0.02f
#define TWELFTH (1.0f / 12.0f) /* the variance of a uniform distribution of width 1 */

typedef struct {
    float mean, variance;
} gaussian;

/* With no history known: a full cell was last charged, and an empty one discharged. */
static float rested_hysteresis(float soc) { return square(2.0f * soc - 1.0f) * (2.0f * soc - 1.0f); }

/* The SOC given one voltage, with each segment of the table as a hypothesis. Sigma points cannot
 * describe a wide guess on a curve that is flat in the middle and steep at the ends. */
static gaussian search(const soc_cdkf *p, const float *state, float rate_c, float voltage_v,
                       const soc_span *bracket)
{
    const soc_cell *cell = &p->cell;
    const float rested = 1.0f - under_load(rate_c);
    const float *socs = cell->socs.at;
    const float hysteresis_sigma = state[DIAGONAL(CDKF_HYSTERESIS)];
    const float medium_sigma = state[DIAGONAL(TRACKS_HEALTH ? CDKF_SLOW_PAIR : CDKF_MEDIUM_PAIR)];
    const float slow_sigma = state[DIAGONAL(CDKF_SLOW_PAIR)];
    const float *cold = cube_row(&cell->table, bracket->lower, 0);
    const float *warm = cube_row(&cell->table, bracket->upper, 0);
    float regressors[REGRESSORS], row[COLUMNS];
    float mass = 1e-30f, first = 0.0f, second = 0.0f, below = 0.0f;
    read_regressors(cell, state, rate_c, regressors);
#if TRACKS_HEALTH
    const float series_v = p->health.pulse_resistance_v * rate_c;
    const float sensor_variance = square(state[DIAGONAL(CDKF_VOLTAGE_OFFSET)]) +
                                  square(state[DIAGONAL(CDKF_SERIES_RESISTANCE)] * series_v);
    /* A cell at rest may have been charged last. */
    const float history_variance = square(0.7f * p->health.charged_shift_v);
    voltage_v -= state[CDKF_VOLTAGE_OFFSET] + state[CDKF_SERIES_RESISTANCE] * series_v;
    for (int n = OHMIC; n < REGRESSORS; n++) {
        regressors[n] *= resistance_factor(p, state);
    }
#endif

    for (int k = 1; k < cell->socs.size - 1; k++) {
        UNROLLED for (int n = 0; n < COLUMNS; n++) {
            row[n] = mix(cold[k * COLUMNS + n], warm[k * COLUMNS + n], bracket->share);
        }
        const float hysteresis_v = row[HYSTERESIS] * rested * rested_hysteresis(socs[k]);
        const float above = terminal_voltage(row, regressors) + hysteresis_v;
        if (k > 1) {
            /* A larger error means that the knee lies elsewhere, not that any voltage fits it. */
            const float knee_v = TRACKS_HEALTH ? larger(row[SLOW_ERROR] - MOST_ERROR_V, 0.0f) : 0.0f;
            float variance =
                4.0f * (square(row[SLOW_ERROR] - knee_v) + square(row[FAST_ERROR])) +
                square(row[HYSTERESIS] * hysteresis_sigma) +
                square((row[FAST_PAIR] + row[MEDIUM_PAIR]) * medium_sigma) +
                square(row[SLOW_PAIR] * slow_sigma);
            /* Within a segment the voltage is straight, so its posterior is a Kalman update of a uniform. */
            const float rise = above - below;
            const float length = socs[k] - socs[k - 1];
            float innovation = voltage_v - 0.5f * (above + below);
#if TRACKS_HEALTH
            variance += sensor_variance + square(rested * ramp(socs[k], 0.995f, 0.97f)) * history_variance +
                        square(state[DIAGONAL(CDKF_RESISTANCE)] * resistive_drop(row, regressors));
            if (k == cell->socs.size - 2) {
                /* A cell that has only just been charged lies above the whole curve. */
                innovation = smaller(innovation, 0.5f * fabsf(rise));
            }
#endif
            const float total = variance + square(rise) * TWELFTH;
            const float share = clamp(0.5f + innovation * rise * TWELFTH / total, 0.0f, 1.0f);
            const float soc = socs[k - 1] + length * share;
            /* Heavy tails, so that some segment has weight however wrong the voltage or the guess. */
            const float likelihood = square(square(1.0f / (1.0f + square(innovation) / (7.0f * total))));
            const float prior = square(1.0f / (1.0f + square((soc - state[SOC]) / state[SIGMA]) / 3.0f));
            const float weight = length * likelihood * prior / sqrtf(total);
            mass += weight;
            first += weight * (soc - 0.5f);
            second += weight * (square(soc - 0.5f) + square(length) * TWELFTH * variance / total);
            second += weight * square(smaller(knee_v * length / (fabsf(rise) + 1e-6f), MOST_KNEE_SOC));
        }
        below = above;
    }
    const gaussian found = {0.5f + first / mass, larger(second / mass - square(first / mass), 0.0f) + 1e-5f};
    return found;
}

/* What the current suggests about the RC pairs and the hysteresis. */
static void polarise(const soc_cdkf *p, float *state, float rate_c)
{
    const float loaded = under_load(rate_c);
    const float discharging = rate_c < 0.0f ? loaded : 0.0f;
    for (int n = 1; n < SIZE; n++) {
        /* A charging current is a charger's or a brake's, so the history may lie on either side. */
        const float spread = p->loaded_sigma.at[n] + (loaded - discharging) * fabsf(p->loaded_mean.at[n]);
        state[CDKF_CARRY + n] = discharging * p->loaded_mean.at[n];
        state[DIAGONAL(CDKF_CARRY + n)] = mix(p->rested_sigma.at[n], spread, loaded);
    }
    state[CDKF_FASTEST_PAIR] = loaded * saturated(&p->cell, rate_c);
#if TRACKS_HEALTH
    state[MEDIUM_CURRENT] = mix(state[CDKF_SLOW_PAIR], rate_c, 0.2f * loaded);
#endif
    state[CDKF_FAST_PAIR] = mix(state[MEDIUM_CURRENT], rate_c, 0.5f * loaded);
    state[CDKF_LOAD] = fabsf(rate_c);
    state[CDKF_NIS] = p->surprise_gain > 0.0f ? 30.0f * loaded : 0.0f;
}

#if TRACKS_HEALTH
/* Starting again keeps what was learned of the cell and its sensors, but is less sure of it. */
static void keep_health(const soc_cdkf *p, const float *state, float *fresh)
{
    static const int learned[] = {
        CDKF_BIAS, CDKF_GAIN, CDKF_SERIES_RESISTANCE, CDKF_RESISTANCE, CDKF_VOLTAGE_OFFSET,
    };
    const bool kept = !is_first(state) && is_implausible(state) <= 0.0f;
    for (size_t n = 0u; n < sizeof learned / sizeof learned[0] && kept; n++) {
        const int field = learned[n];
        const float added = square(p->rested_sigma.at[ROW(field)]) + square(state[field]);
        const float variance = soc_cdkf_variance(state, field) + square(RESTART_SHARE) * added;
        fresh[field] = state[field];
        fresh[DIAGONAL(field)] = smaller(sqrtf(variance), fresh[DIAGONAL(field)]);
    }
    fresh[CDKF_LAG] = state[CDKF_LAG];
    fresh[CDKF_LAST_RATE] = state[CDKF_LAST_RATE];
    fresh[CDKF_LAST_VOLTAGE] = state[CDKF_LAST_VOLTAGE];
}
#endif

void soc_cdkf_start(const soc_cdkf *p, const float *state, float *fresh, float rate_c, float voltage_v,
                    const soc_span *bracket)
{
    const bool unknown = is_unknown(state) || !is_first(state);
    fresh[SOC] = unknown ? UNKNOWN_SOC : state[SOC];
    fresh[SIGMA] = unknown ? FLAT_SIGMA : larger(state[SIGMA], 1e-4f);
    polarise(p, fresh, rate_c);
#if TRACKS_HEALTH
    keep_health(p, state, fresh);
#endif

    const gaussian found = search(p, fresh, rate_c, voltage_v, bracket);
    if (p->search_widening > 0.0f) {
        const float vagueness = 1.0f / (1.0f + square(square(TRUSTED_SIGMA / fresh[SIGMA])));
        const float sigma = smaller(p->search_widening * sqrtf(found.variance), UNKNOWN_SIGMA);
        fresh[SOC] = mix(fresh[SOC], found.mean, vagueness);
        fresh[SIGMA] = mix(fresh[SIGMA], smaller(sigma, fresh[SIGMA]), vagueness);
    } else {
        fresh[SOC] = unknown ? found.mean : fresh[SOC];
        fresh[SIGMA] = smaller(fresh[SIGMA], UNKNOWN_SIGMA);
    }
    fresh[CDKF_ROOT] = fresh[SIGMA];
    fresh[CDKF_HYSTERESIS] += (1.0f - under_load(rate_c)) * rested_hysteresis(fresh[SOC]);
}
