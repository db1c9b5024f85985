/* The cell model's coefficients and errors at the CDKF's state: its table, its major loop and its nets. */
#ifndef SOC_CDKF_LOOKUP_H
#define SOC_CDKF_LOOKUP_H

#include "soc_cdkf_health.h"
#if SOC_CELL_UNITS
#include "soc_cell_nets.h"
#endif

/* What one second's look-ups share. */
typedef struct {
    soc_span span;                   /* the tabulated temperatures around the measured one */
    float units[SOC_CELL_UNITS + 1]; /* the voltage net's hidden layer; C has no empty arrays */
} soc_conditions;

/* Fill `row` with the cell model at one SOC, for its voltage alone. */
static inline void look_up_at(const soc_cell *cell, const float *state, float soc, const soc_conditions *now,
                              float row[COLUMNS])
{
    soc_cell_look_up(cell, soc, &now->span, row);
#if SOC_CELL_LOOP
    const soc_span level = soc_locate(&cell->socs, soc);
    row[OCV] += charged_share(state[FURTHER_BRANCH]) * branch_gap(cell, &level, &now->span);
#if SOC_CELL_UNITS
    row[OCV] += soc_cell_net_voltage(cell, now->units, &level, &now->span);
#endif
#else
    (void)state;
#endif
}

/* Fill `row` with the cell model at the estimated SOC, and complete `now`. Returns how far off `measurement`
 * may be, and sets `shift_v` to what the rules of a model without nets add to it. */
static inline soc_voltage_error look_up_now(const soc_cdkf *p, const float *state, const float *regressors,
                                            float temperature_c, soc_conditions *now, float row[COLUMNS],
                                            float *shift_v)
{
    const float load_c = state[CDKF_LOAD];
    const float ageing = ageing_of(state[CDKF_FADE], state[CDKF_RESISTANCE] + state[CDKF_SERIES_RESISTANCE]);
    soc_cell_look_up(&p->cell, state[SOC], &now->span, row);
    float further_v = aged_drop_error(&p->error, row, ageing, load_c);
#if SOC_CELL_LOOP
    const soc_span level = soc_locate(&p->cell.socs, state[SOC]);
    const float gap_v = branch_gap(&p->cell, &level, &now->span);
    row[OCV] += charged_share(state[FURTHER_BRANCH]) * gap_v;
    further_v += state[FURTHER_BRANCH_DOUBT] * gap_v;
#endif
#if SOC_CELL_UNITS
    soc_cell_run_nets(&p->cell, regressors, load_c, state[FURTHER_BRANCH], temperature_c, &level, now->units, row);
    row[OCV] += soc_cell_net_voltage(&p->cell, now->units, &level, &now->span);
    *shift_v = 0.0f;
    return voltage_error(&p->error, row, 1.0f, ageing, 0.0f, further_v);
#else
    const float hysteresis_sigma = sqrtf(variance_of(state, CDKF_HYSTERESIS));
    const soc_history_error history = history_error(&p->error, regressors, state[SOC], load_c, hysteresis_sigma);
    const float factor = condition_factor(&p->error, &p->cell, &now->span, temperature_c, load_c);
    further_v += history.error_v;
    *shift_v = history.shift_v;
    return voltage_error(&p->error, row, factor, ageing, unseen_error(&p->error, row, regressors), further_v);
#endif
}

#endif
