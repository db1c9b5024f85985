/* State-of-charge estimation for one cell type. C99, float32, no allocation, no global state.
 *
 * Keep one soc_state per cell and call soc_step on it once a second. Calls on different states may run
 * at the same time. README.md says what the model was trained on and where it is valid.
 */
#ifndef SOC_H
#define SOC_H

#include <stddef.h>
#include <stdint.h>

#include "soc_model.h"

#ifdef __cplusplus
extern "C" {
#endif

/* The bits of soc_output.flags. */
#define SOC_FLAG_NOT_CONVERGED 0x1u    /* just started without a good guess, or soc_sigma is still wide */
#define SOC_FLAG_OUT_OF_RANGE 0x2u     /* the sample was used, but lies outside the trained range */
#define SOC_FLAG_INPUT_REJECTED 0x4u   /* the sample was not used; the last SOC is repeated */
#define SOC_FLAG_MEMBERS_DISAGREE 0x8u /* the members of an ensemble are far apart */

#define SOC_CONVERGED_SIGMA 0.03f /* the widest soc_sigma that counts as converged */
#define SOC_SETTLING_S 30u        /* how long a start with a wider one, or none, stays flagged at least */
#define SOC_DISAGREEMENT 0.03f    /* how far from the leading member counts as far apart */

/* Everything that is remembered about one cell. It holds no pointer, so it may be copied. */
typedef struct {
    float values[SOC_STATE_VALUES];
    uint32_t settling_s;
} soc_state;

typedef struct {
    float soc;       /* a fraction, always from 0 to 1 */
    float soc_sigma; /* its standard deviation */
    uint32_t flags;
} soc_output;

typedef struct {
    float capacity_ah;       /* the cell's present capacity, of which the SOC is a share */
    float capacity_sigma_ah; /* its standard deviation */
    float resistance_ratio;  /* 1 for the cell as it was tested */
} soc_health;

/* Start with the SOC unknown. */
void soc_init(soc_state *s);

/* Start from a guess and its standard deviation. Each is held within 0 to 1. If either is not finite,
 * or sigma is negative, the start is as by soc_init. */
void soc_init_from(soc_state *s, float soc, float sigma);

/* Advance one second. The inputs are the means over that second; positive current charges the cell.
 * A NaN, an infinity or a value that no such cell can show is rejected: the SOC stands. Where
 * SOC_TRACKS_HEALTH is 1, soc_sigma grows meanwhile; otherwise the state stays as it was. */
soc_output soc_step(soc_state *s, float current_a, float voltage_v, float temperature_c);

/* The present estimate, without a step. Of the flags, only SOC_FLAG_NOT_CONVERGED can be set. */
soc_output soc_read(const soc_state *s);

#if SOC_TRACKS_HEALTH
/* What has been learned of the cell. */
soc_health soc_read_health(const soc_state *s);
#endif

/* Set the SOC and its standard deviation, and keep all that was learned of the cell and its sensors. A model
 * that learns nothing starts again. Each is held within 0 to 1. If either is not finite, or sigma is negative,
 * nothing changes. */
void soc_set_soc(soc_state *s, float soc, float sigma);

#if SOC_HAS_GAUGE
/* ---- The gauge. Read it after a step: before the first, every limit and all that remains is 0. ---- */

/* All are positive. A power is the current times the voltage that is expected at the horizon. */
typedef struct {
    float discharge_a, charge_a;
    float discharge_w, charge_w;
} soc_limits;

typedef struct {
    float energy_wh;
    float energy_sigma_wh; /* its standard deviation */
    float charge_ah;
    float time_s;
} soc_remainder;

#define SOC_HORIZON_S 10.0f
#define SOC_SIGMAS 2.0f

/* The most that can be held for 1 to 60 seconds without passing a voltage limit, a cap, empty or full. It does
 * not guard against plating or heat. With `sigmas` 0 it is the best estimate, and up to 10 is safer. A voltage
 * of 0 stands for the cell's own limit. Any other argument out of range gives limits of 0. */
soc_limits soc_power_limits(const soc_state *s, float horizon_s, float sigmas, float voltage_min_v,
                            float voltage_max_v);

/* What is left until the cut-off under this load, or until full if it is positive. Give a current or a power,
 * and 0 for the other. With both 0 the load is like the recent one, peaks included. Anything else gives 0. */
soc_remainder soc_remaining(const soc_state *s, float current_a, float power_w);

/* The SOC to show to people. It never rises on discharge or falls on charge. */
float soc_display_soc(const soc_state *s);
#endif

/* ---- Keeping the state across sleep ---- */

/* Call before the first step after the cell has rested, unseen, for this long. What was learned of the cell
 * and its sensors is kept, and so is the SOC unless the next voltages contradict it. A model that learns
 * nothing starts again, with its SOC as a guess. A time that is not above 0 changes nothing. */
void soc_wake(soc_state *s, float asleep_s);

#define SOC_RECORD_BYTES (4u * (SOC_STATE_VALUES + 5u))

typedef enum {
    SOC_RESTORED = 0,
    SOC_RECORD_DAMAGED = 1, /* never written, cut short, or failing its checksum */
    SOC_RECORD_FOREIGN = 2  /* saved by another model, or in another format */
} soc_restore_result;

/* Write the state, the model's identity and a CRC-32. The bytes are the same on every processor.
 * uint_least8_t is uint8_t wherever that exists. Where a char has 16 bits, each element holds one byte. */
void soc_save(const soc_state *s, uint_least8_t record[SOC_RECORD_BYTES]);

/* Read the first `size` bytes of `record` back. On any failure the start is as by soc_init. */
soc_restore_result soc_restore(soc_state *s, const uint_least8_t *record, size_t size);

/* ---- Sampling faster than once a second ---- */

typedef struct {
    float current_a;
    float voltage_v;
    float temperature_c;
} soc_sample;

typedef struct {
    soc_sample sum;      /* the integrals of the usable readings, in units times microseconds */
    uint32_t usable_us;  /* the time that those cover */
    uint32_t elapsed_us; /* the time since the last whole second */
} soc_sampler;

void soc_sampler_init(soc_sampler *sampler);

/* Add a reading that stands for the last `interval_us` microseconds; more than a second counts as one.
 * Returns 1 when a second is complete, with its means in `mean` for soc_step, and otherwise 0.
 * A reading that straddles two seconds is shared between them, so no charge is lost at any rate or jitter.
 * One that soc_step would reject is left out of the mean; a second without a usable one is rejected. */
int soc_sampler_add(soc_sampler *sampler, uint32_t interval_us, soc_sample reading, soc_sample *mean);

#ifdef __cplusplus
}
#endif

#endif
