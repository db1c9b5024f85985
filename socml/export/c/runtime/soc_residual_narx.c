#include "soc_residual_narx.h"

#include "soc_cdkf_system.h"
#include "soc_cell_loop.h"

enum { CORRECTION, FEEDBACK, OUTPUTS };
enum { EXOGENOUS = RESIDUAL_INPUT_PAST_SOC };
enum { STATES = RESIDUAL_INPUT_VOLTAGES - RESIDUAL_INPUT_STATES, VOLTAGES = RESIDUAL_END - RESIDUAL_VOLTAGES };

#define DELAY_S 10.0f /* the net's answer is fed back once in this many seconds */
#define LEAST_SIGMA 0.003f
#define KNEE 4.0f
#define MOST_FEEDBACK 0.95f
#define LEAST_ERROR_V 0.005f
#define SLOPE_SPAN 0.03f

/* The SOC in which the net measures distances and gives its answer. */
static float unit_of(float variance) { return sqrtf(variance + square(LEAST_SIGMA)); }

/* Like the distance near zero, and never beyond KNEE. */
static float softened(float distance) { return distance / (1.0f + fabsf(distance) * (1.0f / KNEE)); }

static void read_filter(const soc_cdkf *leader, const float *state, const soc_findings *found, float *inputs)
{
    static const int fields[STATES] = {
        CDKF_SERIES_RESISTANCE, CDKF_VOLTAGE_OFFSET, CDKF_RESISTANCE, CDKF_FADE, CDKF_BIAS, CDKF_MODEL_ERROR,
    };
    const float *own = &state[COUNT_END];
    const float unit = unit_of(found->variance);
    inputs[RESIDUAL_INPUT_LOG_SIGMA] = logf(unit);
    inputs[RESIDUAL_INPUT_LOG_FILTER_SIGMA] = logf(unit_of(found->tested_variance));
    inputs[RESIDUAL_INPUT_LOG_COUNTED_SIGMA] = logf(unit_of(square(smaller(state[COUNT_COUNTED_SIGMA], 1.0f))));
    inputs[RESIDUAL_INPUT_TESTED] = found->tested;
    inputs[RESIDUAL_INPUT_NIS] = softened(own[CDKF_NIS]);
    inputs[RESIDUAL_INPUT_SUSTAINED] = softened(own[CDKF_SLOW_PAIR]);
    inputs[RESIDUAL_INPUT_FILTER_SOC] = softened((own[SOC] - found->soc) / unit);
    inputs[RESIDUAL_INPUT_TESTED_SOC] = softened((found->tested_soc - found->soc) / unit);
    inputs[RESIDUAL_INPUT_COUNTED_SOC] = softened((state[COUNT_COUNTED] - found->soc) / unit);
    for (int n = 0; n < STATES; n++) {
        inputs[RESIDUAL_INPUT_STATES + n] = softened(own[fields[n]] / leader->rested_sigma.at[ROW(fields[n])]);
    }
}

/* Set the voltage beside the table's at the estimate. */
static void read_voltage(const soc_cell *cell, const float *own, float *memory, const soc_findings *found,
                         const soc_sample *sample, float *inputs)
{
    static const float gains[VOLTAGES] = {0.1f, 0.01f, 0.002f};
    const soc_span bracket = soc_cell_bracket(cell, sample->temperature_c);
    float regressors[REGRESSORS], row[COLUMNS];
    read_regressors(cell, own, own[CDKF_LAST_RATE], regressors);
    soc_cell_look_up(cell, found->soc, &bracket, row);
#if SOC_CELL_LOOP
    const soc_span level = soc_locate(&cell->socs, found->soc);
    row[OCV] += charged_share(own[FURTHER_BRANCH]) * branch_gap(cell, &level, &bracket);
#endif
    const float error_v = sqrtf(square(row[SLOW_ERROR]) + square(LEAST_ERROR_V));
    const float departure = softened((sample->voltage_v - terminal_voltage(row, regressors)) / error_v);
    for (int n = 0; n < VOLTAGES; n++) {
        memory[RESIDUAL_VOLTAGES + n] = mix(memory[RESIDUAL_VOLTAGES + n], departure, gains[n]);
        inputs[RESIDUAL_INPUT_VOLTAGES + n] = memory[RESIDUAL_VOLTAGES + n];
    }
    soc_cell_look_up(cell, found->soc - SLOPE_SPAN, &bracket, row);
    const float below_v = row[OCV];
    soc_cell_look_up(cell, found->soc + SLOPE_SPAN, &bracket, row);
    inputs[RESIDUAL_INPUT_SENSITIVITY] =
        softened((row[OCV] - below_v) * unit_of(found->variance) / (SLOPE_SPAN * error_v));
}

static float forward(const soc_residual_narx *p, const float *inputs)
{
    float units[SOC_RESIDUAL_UNITS], outputs[OUTPUTS];
    soc_dense(&p->hidden, 0, inputs, units);
    soc_squash(units, p->hidden.rows);
    soc_dense(&p->head, 0, units, outputs);
    /* With less than its whole past answer fed back, the loop is stable whatever the net has learned. */
    return outputs[CORRECTION] + MOST_FEEDBACK * soc_tanh(outputs[FEEDBACK]) * inputs[RESIDUAL_INPUT_PAST_SOC];
}

/* 1 while every input is within its trained range, and 0 once any is far outside. */
static float familiar(const soc_residual_narx *p, const float *inputs)
{
    static const soc_interval beyond = {1.0f, 1.5f};
    float furthest = 0.0f;
    for (int n = 0; n < EXOGENOUS; n++) {
        furthest = larger(furthest, fabsf(inputs[n] - p->middles.at[n]) * p->per_half_width.at[n]);
    }
    return 1.0f - ramp(furthest, beyond);
}

float soc_residual_narx_step(const soc_residual_narx *p, const soc_cdkf *leader, float *state,
                             const soc_findings *found, const soc_sample *sample)
{
    float *memory = &state[SOC_STATE_VALUES - RESIDUAL_END];
    const bool fresh = memory[RESIDUAL_CLOCK] < 0.5f;
    const float unit = unit_of(found->variance);
    float inputs[RESIDUAL_INPUT_END];

    memory[RESIDUAL_PAST_SOC] = fresh ? found->soc : memory[RESIDUAL_PAST_SOC] + found->counted;
    inputs[RESIDUAL_INPUT_PAST_SOC] = softened((memory[RESIDUAL_PAST_SOC] - found->soc) / unit);
    read_filter(leader, state, found, inputs);
    read_voltage(&leader->cell, &state[COUNT_END], memory, found, sample, inputs);

    const float apart = unit * forward(p, inputs);
    if (fresh || memory[RESIDUAL_CLOCK] > DELAY_S - 0.5f) {
        memory[RESIDUAL_PAST_SOC] = found->soc + apart;
        memory[RESIDUAL_CLOCK] = 0.0f;
    }
    memory[RESIDUAL_CLOCK] += 1.0f;
    return familiar(p, inputs) * apart;
}
