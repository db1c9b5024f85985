/* Checks that this compiler and this processor give the answers of the Python estimator.
 * It needs no input or output, so it can run on the board. */
#ifndef SOC_SELF_TEST_H
#define SOC_SELF_TEST_H

#include "soc.h"

#ifdef __cplusplus
extern "C" {
#endif

#define SOC_TOLERANCE 0.001f

typedef struct {
    uint32_t steps;
    uint32_t failures; /* 0 is a pass */
    float worst_error; /* the largest difference in SOC */
    int loses_charge;  /* 1 if the compiler's options removed the compensated sum; it counts as a failure */
} soc_test_result;

soc_test_result soc_self_test(void);

#ifdef SOC_PACK_CELLS
void soc_pack_test(soc_test_result *result); /* the part of it that steps a pack */
#endif

/* The test vectors: stretches of validation runs, with what the Python estimator gave. */
typedef struct {
    soc_sample sample;
    float soc, soc_sigma;
} soc_test_row;

typedef struct {
    float guess, guess_sigma; /* a sigma of 0 is no guess */
    const soc_test_row *rows;
    uint32_t count;
} soc_test_run;

extern const soc_test_run soc_test_runs[];
extern const uint32_t soc_test_run_count;

#ifdef __cplusplus
}
#endif

#endif
