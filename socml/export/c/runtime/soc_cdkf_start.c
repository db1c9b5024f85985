/* The CDKF's state at its first sample, and at a restart. */
#include "soc_cdkf_recovery.h"
#include "soc_cdkf_search.h"

/* A restart keeps what was learned of the cell and its sensors, but is less sure of it. */
static void keep_health(const soc_cdkf *p, const float *state, float *fresh)
{
    static const int learned[] = {
        CDKF_BIAS, CDKF_FADE, CDKF_SERIES_RESISTANCE, CDKF_RESISTANCE, CDKF_VOLTAGE_OFFSET,
    };
    const bool kept = !is_first(state) && !is_implausible(state);
    for (size_t n = 0u; n < sizeof learned / sizeof learned[0] && kept; n++) {
        const int field = learned[n];
        const float doubt = square(START_RESTART_SHARE) * (square(p->rested_sigma.at[ROW(field)]) + square(state[field]));
        fresh[field] = state[field];
        fresh[DIAGONAL(field)] = smaller(sqrtf(variance_of(state, field) + doubt), fresh[DIAGONAL(field)]);
    }
    fresh[CDKF_LAG] = state[CDKF_LAG];
    fresh[CDKF_LAST_RATE] = state[CDKF_LAST_RATE];
    fresh[CDKF_LAST_VOLTAGE] = state[CDKF_LAST_VOLTAGE];
}

/* After a sleep the load has probably only just begun, so the usual history under load is in doubt. */
static void doubt_history(float *fresh, int field, float slept)
{
    const float dropped = slept * START_WOKEN_SHARE * fresh[field];
    fresh[field] -= dropped;
    fresh[DIAGONAL(field)] = sqrtf(square(fresh[DIAGONAL(field)]) + square(dropped));
}

#if SOC_CELL_LOOP
/* However small the recent current, the cell is most likely on its branch of the major loop. */
static void set_branch(const soc_cell *cell, float *fresh, float recent_c)
{
    const float moving = flowing(cell, recent_c);
    fresh[FURTHER_BRANCH] = mix(START_RESTED_BRANCH, recent_c < 0.0f ? DISCHARGED : START_CHARGING_BRANCH, moving);
    fresh[FURTHER_BRANCH_DOUBT] = START_BRANCH_SIGMA * (recent_c < 0.0f ? 1.0f - moving : 1.0f);
}
#endif

void soc_cdkf_start(const soc_cdkf *p, const float *state, float *fresh, float rate_c, float voltage_v,
                    const soc_span *span, float slept)
{
    const float loaded = under_load(&p->cell, rate_c);
    set_priors(p, fresh, rate_c);
    doubt_history(fresh, CDKF_SLOW_PAIR, slept);
    doubt_history(fresh, CDKF_HYSTERESIS, slept);
    fresh[CDKF_MEDIUM_PAIR] = mix(fresh[CDKF_SLOW_PAIR], rate_c, START_MEDIUM_SHARE * loaded);
    set_known_states(p, fresh, rate_c);
    fresh[CDKF_NIS] *= mix(1.0f, START_WOKEN_NIS_FACTOR, slept);
    keep_health(p, state, fresh);
#if SOC_CELL_LOOP
    set_branch(&p->cell, fresh, is_first(state) ? rate_c : state[CDKF_SLOW_PAIR]);
#endif

    /* The search takes the tested cell's table, so what was learned goes into its regressors and its voltage. */
    float regressors[REGRESSORS];
    const float factor = resistance_factor(&p->health, fresh);
    read_regressors(&p->cell, fresh, rate_c, regressors);
    UNROLLED for (int n = OHMIC; n < REGRESSORS; n++) {
        regressors[n] *= factor;
    }
    const float series_v = p->health.pulse_resistance_v * rate_c;
    const float series_sigma_v = fresh[DIAGONAL(CDKF_SERIES_RESISTANCE)] * series_v;
    soc_first_voltage first;
    first.voltage_v = voltage_v - fresh[CDKF_VOLTAGE_OFFSET] - fresh[CDKF_SERIES_RESISTANCE] * series_v;
    first.rested = 1.0f - loaded;
    first.hysteresis_sigma = fresh[DIAGONAL(CDKF_HYSTERESIS)];
    first.medium_sigma_c = fresh[DIAGONAL(CDKF_SLOW_PAIR)];
    first.slow_sigma_c = fresh[DIAGONAL(CDKF_SLOW_PAIR)];
    first.resistance_sigma = fresh[DIAGONAL(CDKF_RESISTANCE)];
    first.sensor_sigma_v = sqrtf(square(fresh[DIAGONAL(CDKF_VOLTAGE_OFFSET)]) + square(series_sigma_v));
    first.charged_sigma_v = first.rested * START_CHARGED_SHARE * p->error.charged_shift_v;
    first.most_error_v = START_MOST_ERROR_V;
    first.above_full = true;
    first.charged = charged_share(fresh[FURTHER_BRANCH]);
    first.charged_sigma = fresh[FURTHER_BRANCH_DOUBT];
    fresh[SOC] = state[SOC];
    fresh[SIGMA] = state[SIGMA];
    set_soc(p, fresh, is_unknown(state) || !is_first(state), regressors, span, &first);
}
