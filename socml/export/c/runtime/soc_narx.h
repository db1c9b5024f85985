/* The NARX net in closed loop: tapped delay lines into one tanh layer, with a net per temperature.
 *
 * Plain (Ogundana 2024), it maps past SOC, current and voltage to the SOC. Correcting, it counts charge, sees
 * the voltage as a departure from the cell model's, and gives a correction and how far to trust it.
 */
#ifndef SOC_NARX_H
#define SOC_NARX_H

#include "soc_cell.h"

typedef struct {
    soc_cell cell;
    bool corrects;
    int input_delays, feedback_delays;
    soc_cube hidden; /* [temperatures][units][inputs + 1] */
    soc_cube output; /* [temperatures][2 or 1][units + 1] */
    float voltage_centre_v;
    soc_vector voltage_scales_v; /* [temperatures] */
    soc_vector loaded_drives;    /* the cell model's usual regressors in the middle of a discharge */
    soc_vector drifts;           /* [temperatures]: the variance that a second adds to the SOC's */
    soc_vector sigma_scales;     /* [temperatures]: the calibration of the reported standard deviation */
    soc_vector sigma_floors;
} soc_narx;

uint32_t soc_narx_step(const void *parameters, float *state, const soc_sample *sample);

#endif
