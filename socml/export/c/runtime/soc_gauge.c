#include "soc_gauge.h"
#if SOC_CELL_UNITS
#include "soc_cell_nets.h"
#endif

bool soc_gauge_condition(const soc_state *s, float now[NOW_END])
{
    const soc_cdkf *p = leader();
    const float *own = &s->values[LEADER_AT];
    const soc_health health = soc_cdkf_health(p, own);
    for (int n = 0; n < GAUGE_END; n++) {
        now[n] = own[FURTHER_END + n];
    }
    now[NOW_SOC] = soc_gauge_share(s->values[SOC]);
    now[NOW_SOC_SIGMA] = s->values[SIGMA];
    now[NOW_CAPACITY] = health.capacity_ah * (1.0f / SOC_CAPACITY_AH);
    now[NOW_CAPACITY_SIGMA] = health.capacity_sigma_ah * (1.0f / SOC_CAPACITY_AH);
    now[NOW_GROWTH] = health.resistance_ratio - own[CDKF_SERIES_RESISTANCE] - 1.0f;
    now[NOW_SERIES] = own[CDKF_SERIES_RESISTANCE] * p->health.pulse_resistance_v;
    now[NOW_VOLTAGE] = own[CDKF_LAST_VOLTAGE];
    now[NOW_BRANCH] = own[FURTHER_BRANCH];
    now[NOW_LOAD] = own[CDKF_LOAD];
    read_regressors(&p->cell, own, own[CDKF_LAST_RATE], &now[NOW_REGRESSORS]);
    return !is_first(s->values);
}

NOT_INLINED void soc_gauge_copy(const float *now, float *copy)
{
    for (int n = 0; n < NOW_END; n++) {
        copy[n] = now[n];
    }
}

void soc_gauge_hold(const float *now, float rate_c, float seconds, float ahead[NOW_END])
{
    const soc_cell *cell = &leader()->cell;
    float *regressors = &ahead[NOW_REGRESSORS];
    soc_gauge_copy(now, ahead);
    ahead[NOW_SOC] += seconds * soc_change(cell->coulombic_efficiency, rate_c) / now[NOW_CAPACITY];
    ahead[NOW_BRANCH] = clamp(now[NOW_BRANCH] + seconds * branch_change(cell, rate_c), DISCHARGED, CHARGED);
    ahead[NOW_LOAD] = mix(now[NOW_LOAD], fabsf(rate_c), soc_gauge_faded(ERROR_LOAD_GAIN * seconds));
    const float turned = soc_gauge_faded(hysteresis_gain(cell, rate_c) * seconds);
    regressors[HYSTERESIS] = mix(regressors[HYSTERESIS], rate_c > 0.0f ? 1.0f : -1.0f, turned);
    regressors[OHMIC] = rate_c;
    regressors[KINETIC] = saturated(cell, rate_c);
    float towards = regressors[KINETIC];
    for (int n = FASTEST_PAIR; n < REGRESSORS; n++) {
        /* The inverse of the pair's time constant, by the Pade form of the logarithm. */
        const float gain = cell->pair_gains.at[n - FASTEST_PAIR];
        regressors[n] = mix(regressors[n], towards, soc_gauge_faded(gain / (1.0f - 0.5f * gain) * seconds));
        towards = rate_c;
    }
}

float soc_gauge_voltage(const float *now, bool with_nets, float parts[PARTS])
{
    const soc_cell *cell = &leader()->cell;
    const float *regressors = &now[NOW_REGRESSORS];
    const soc_span span = soc_cell_bracket(cell, now[GAUGE_TEMPERATURE]);
    const soc_span level = soc_locate(&cell->socs, now[NOW_SOC]);
    float row[COLUMNS], voltage_v = 0.0f;
    soc_cell_look_up(cell, now[NOW_SOC], &span, row);
    row[OCV] += charged_share(now[NOW_BRANCH]) * branch_gap(cell, &level, &span);
    for (int n = OCV; n < REGRESSORS; n++) {
        parts[n] = row[n] * regressors[n];
        voltage_v += parts[n];
    }
    const float drop_v = voltage_v - parts[OCV] - parts[HYSTERESIS];
    parts[AGEING_TERM] = now[NOW_SERIES] * regressors[OHMIC] + now[NOW_GROWTH] * drop_v;
    if (with_nets) {
#if SOC_CELL_UNITS
        float units[SOC_CELL_UNITS];
        soc_cell_run_nets(cell, regressors, now[NOW_LOAD], now[NOW_BRANCH], now[GAUGE_TEMPERATURE], &level, units, row);
        parts[NET_TERM] = soc_cell_net_voltage(cell, units, &level, &span);
#else
        parts[NET_TERM] = 0.0f;
#endif
        parts[LASTING_ERROR] = row[SLOW_ERROR];
    }
    return voltage_v + parts[AGEING_TERM] + parts[NET_TERM];
}
