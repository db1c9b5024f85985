#include "soc_cell_nets.h"

#define MIDDLE_C 20.0f
#define SPAN_C 20.0f
#define SMALL_C 0.1f /* two inputs level off at this current, so that the nets can tell a slow test from a rest */
#define NOISE_C 0.2f /* changes of the current, and of its mean over seconds, well above a sensor's noise */
#define FAST_NOISE_C 0.06f
#define MOST_LOG_FACTOR 5.0f

/* Like the current up to about 1 C, and like its square root beyond. */
static float compressed(float rate_c) { return rate_c / sqrtf(1.0f + fabsf(rate_c)); }

/* A large change as it is, and a small one as none. Trust that followed the noise would bias a filter. */
static float beyond_noise(float change_c, float noise_c)
{
    return change_c * square(change_c) / (square(change_c) + square(noise_c));
}

static void run_hidden(const soc_cell_net *net, const float *inputs, float *units)
{
    soc_dense(&net->hidden, 0, inputs, units);
    soc_squash(units, net->hidden.rows);
}

/* One output of a net, between the output layers of two SOCs. */
static float run_output(const soc_cell_net *net, const float *units, const soc_span *level, int output)
{
    const int count = net->output.columns - 1;
    const float *low = cube_row(&net->output, level->lower, output);
    const float *high = cube_row(&net->output, level->upper, output);
    return mix(low[count] + dot(low, units, count), high[count] + dot(high, units, count), level->share);
}

void soc_cell_run_nets(const soc_cell *cell, const float *regressors, float load_c, float branch,
                       float temperature_c, const soc_span *level, float *units, float row[COLUMNS])
{
    const float steady_c = regressors[MEDIUM_PAIR];
    const float inputs[] = {
        (temperature_c - MIDDLE_C) * (1.0f / SPAN_C),
        charged_share(branch),
        compressed(steady_c + beyond_noise(regressors[OHMIC] - steady_c, NOISE_C)),
        compressed(steady_c + beyond_noise(regressors[FAST_PAIR] - steady_c, FAST_NOISE_C)),
        compressed(steady_c),
        compressed(regressors[SLOW_PAIR]),
        compressed(fabsf(steady_c) + beyond_noise(load_c - fabsf(steady_c), FAST_NOISE_C)),
        steady_c / (fabsf(steady_c) + SMALL_C),
        regressors[SLOW_PAIR] / (fabsf(regressors[SLOW_PAIR]) + SMALL_C),
        regressors[HYSTERESIS],
    };
    run_hidden(&cell->error_net, inputs, units);
    for (int n = 0; n < 2; n++) {
        const float log_factor = run_output(&cell->error_net, units, level, n);
        row[SLOW_ERROR + n] *= expf(clamp(log_factor, -MOST_LOG_FACTOR, MOST_LOG_FACTOR));
    }
    run_hidden(&cell->voltage_net, inputs, units);
}

/* The net's unit is the table's lasting error at half charge, so it grows in the cold as the errors do. */
float soc_cell_net_voltage(const soc_cell *cell, const float *units, const soc_span *level, const soc_span *span)
{
    const int middle = cell->socs.size / 2;
    const float unit_v = mix(cube_row(&cell->table, span->lower, middle)[SLOW_ERROR],
                             cube_row(&cell->table, span->upper, middle)[SLOW_ERROR], span->share);
    return unit_v * run_output(&cell->voltage_net, units, level, 0);
}
