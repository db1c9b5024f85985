/* Balancing advice, and setting a pack's SOC. */
#include "soc_delta.h"
#include "soc_pack.h"

/* A cell is bled once it is this many standard deviations above the lowest. */
static const soc_interval SURE_SIGMAS = {2.0f, 3.0f};

void soc_pack_set_soc(soc_pack *pack, float soc, float sigma) { soc_set_soc(&pack->median, soc, sigma); }

/* The charge by which a cell is past full when the median cell is full, and its standard deviation. */
static float above_full(const soc_pack *pack, int cell, float *sigma_ah)
{
    const float capacity_ah = soc_pack_read_cell(pack, (uint32_t)cell + 1u).health.capacity_ah;
    *sigma_ah = capacity_ah * sqrtf(delta_variance(pack->cells[cell], 1.0f));
    return capacity_ah * pack->cells[cell][DELTA_IMBALANCE];
}

/* Each cell is measured from the one that is most surely low. */
void soc_pack_balance(const soc_pack *pack, float balance_ah[SOC_PACK_CELLS])
{
    float lowest_ah = 0.0f, lowest_sigma_ah = 0.0f, sigma_ah;
    for (int n = 0; n < SOC_PACK_CELLS; n++) {
        const float above_ah = above_full(pack, n, &sigma_ah);
        if (n == 0 || above_ah + SURE_SIGMAS.low * sigma_ah < lowest_ah + SURE_SIGMAS.low * lowest_sigma_ah) {
            lowest_ah = above_ah;
            lowest_sigma_ah = sigma_ah;
        }
    }
    for (int n = 0; n < SOC_PACK_CELLS; n++) {
        const float apart_ah = larger(above_full(pack, n, &sigma_ah) - lowest_ah, 0.0f);
        balance_ah[n] = apart_ah * ramp(apart_ah / sqrtf(square(sigma_ah) + square(lowest_sigma_ah)), SURE_SIGMAS);
    }
}
