/* The vote of Ogundana 2024, algorithm 3, over any members; the first of them leads at the start. */
#include "soc_ensemble.h"

enum { LEADER };

#define SETTLING_S 30.0f

typedef struct {
    float soc, variance, weight;
} member_output;

static void normalise(float *weights)
{
    float total = 0.0f;
    for (int m = 0; m < SOC_MEMBERS; m++) {
        total += weights[m];
    }
    for (int m = 0; m < SOC_MEMBERS; m++) {
        weights[m] /= total;
    }
}

/* The calibrated weights; but the further apart the members are, the more their own variances count. */
static void weigh(const soc_ensemble *p, const float *state, float temperature_c, member_output *outputs)
{
    const soc_span bracket = soc_locate(&p->temperatures_c, temperature_c);
    const float *cold = matrix_row(&p->weights, bracket.lower);
    const float *warm = matrix_row(&p->weights, bracket.upper);
    const float joined = clamp(state[ENSEMBLE_SETTLED] - 1.0f, 0.0f, 1.0f);
    float calibrated[SOC_MEMBERS], by_variance[SOC_MEMBERS];
    float spread = 0.0f;
    for (int m = 0; m < SOC_MEMBERS; m++) {
        calibrated[m] = mix(cold[m], warm[m], bracket.share) * (m == LEADER ? 1.0f : joined);
        by_variance[m] = calibrated[m] / (outputs[m].variance + 1e-8f);
        spread += square(outputs[m].soc - outputs[LEADER].soc);
    }
    normalise(calibrated);
    normalise(by_variance);
    for (int m = 0; m < SOC_MEMBERS; m++) {
        outputs[m].weight = mix(calibrated[m], by_variance[m], spread / (spread + square(p->disagreement)));
    }
}

static void vote(const soc_ensemble *p, float *state, const member_output *outputs)
{
    /* Summed as departures from the leader, so that rounding cannot creep in at each reset. */
    float shift = 0.0f;
    float precision = 0.0f;
    float spread = 0.0f;
    for (int m = 0; m < SOC_MEMBERS; m++) {
        shift += outputs[m].weight * (outputs[m].soc - outputs[LEADER].soc);
    }
    state[SOC] = outputs[LEADER].soc + shift;
    /* Precisions are averaged, as for estimates of unknown correlation. */
    for (int m = 0; m < SOC_MEMBERS; m++) {
        precision += outputs[m].weight / (outputs[m].variance + 1e-8f);
        spread += outputs[m].weight * square(outputs[m].soc - state[SOC]);
    }
    state[SIGMA] = sqrtf(square(p->sigma_scale) * (1.0f / precision + spread) + square(p->sigma_floor));
}

/* Bring the members to the ensemble: on the clock, at a voltage limit, and while the leader is alone. */
static void reset(const soc_ensemble *p, float *state, float voltage_v, const member_output *outputs)
{
    const bool on_time = state[ENSEMBLE_CLOCK] + 1.5f > p->reset_every_s;
    const float due = on_time || voltage_v <= p->voltage_min_v || voltage_v >= p->voltage_max_v ? 1.0f : 0.0f;
    const float following = larger(due, clamp(2.0f - state[ENSEMBLE_SETTLED], 0.0f, 1.0f));
    state[ENSEMBLE_CLOCK] = on_time ? 0.0f : state[ENSEMBLE_CLOCK] + 1.0f;
    for (int n = 0; n < SOC_FEEDBACKS; n++) {
        const int m = p->feedback[n][0];
        const float share = m == LEADER ? due * p->leader_reset : following;
        state[p->feedback[n][1]] += share * (state[SOC] - outputs[m].soc);
    }
}

uint32_t soc_ensemble_step(const void *parameters, float *state, const soc_sample *sample)
{
    const soc_ensemble *p = (const soc_ensemble *)parameters;
    const float *leader = &state[p->offsets[LEADER]];
    const float sigma_before = leader[SIGMA];
    member_output outputs[SOC_MEMBERS];
    uint32_t flags = 0u;

    for (int m = 0; m < SOC_MEMBERS; m++) {
        float *own = &state[p->offsets[m]];
        hand_down_guess(state, own);
        flags |= p->members[m].step(p->members[m].parameters, own, sample);
        own[STARTED] = 1.0f;
        outputs[m].soc = own[SOC];
        outputs[m].variance = square(own[SIGMA]);
        if (fabsf(own[SOC] - leader[SOC]) > SOC_DISAGREEMENT) {
            flags |= SOC_FLAG_MEMBERS_DISAGREE;
        }
    }

    const float slope = 3.0f * (leader[SIGMA] - sigma_before) / p->settled_slope;
    const float steady = 1.0f / (1.0f + square(square(slope)));
    state[ENSEMBLE_SETTLED] = smaller(state[ENSEMBLE_SETTLED] + steady * (1.0f / SETTLING_S), 2.0f);
    weigh(p, state, sample->temperature_c, outputs);
    vote(p, state, outputs);
    reset(p, state, sample->voltage_v, outputs);
    return flags;
}
