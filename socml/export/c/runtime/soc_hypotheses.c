/* The ensemble that a health-tracking CDKF leads. It weighs four sources of the SOC by their likelihood:
 * the filter; the filter, given that the cell and its sensors are as tested; the other members, which know
 * only the tested cell; and charge counted from the guess, which is exact unless the guess is stale. */
#include "soc_cdkf_state.h"
#include "soc_ensemble.h"

/* The leader's states that are 0 in the lab, in the order in which they are judged. The SOC comes last. */
enum { SERIES, OFFSET, RESISTANCE, GAIN, BIAS, FAULTS };
static const int fields[FAULTS + 1] = {
    CDKF_SERIES_RESISTANCE, CDKF_VOLTAGE_OFFSET, CDKF_RESISTANCE, CDKF_GAIN, CDKF_BIAS, CDKF_CARRY,
};

#define MOST_LOG_ODDS 30.0f
#define LEAST_APART 0.005f
#define STALE_DRIFT 1e-5f
#define FORGETTING_GAP_S 10.5f /* after a longer gap, the other members' history is no longer the present's */
#define TWO_PI 6.2831853f

typedef struct {
    float soc, variance;
    float gain, bias;
    float tested; /* the chance that the cell and its sensors are as tested */
} estimate;

static float probability(float log_odds)
{
    return 1.0f / (1.0f + expf(-clamp(log_odds, -MOST_LOG_ODDS, MOST_LOG_ODDS)));
}

/* Narrow the filter's estimate by each fault's chance of being absent. A narrower prior is a measurement
 * of 0, and its Bayes factor is the ratio of its density now to its density before any data. */
static NOT_INLINED estimate condition(const soc_hypotheses *p, const soc_cdkf *leader, const float *own)
{
    float mean[FAULTS + 1], matrix[FAULTS + 1][FAULTS + 1];
    float tested = 1.0f, aged = 0.0f;
    for (int i = 0; i <= FAULTS; i++) {
        mean[i] = own[i < FAULTS ? fields[i] : SOC];
        const float *one = &own[CDKF_ROOT + packed(ROW(fields[i]), 0)];
        for (int j = i; j <= FAULTS; j++) {
            const float *other = &own[CDKF_ROOT + packed(ROW(fields[j]), 0)];
            matrix[i][j] = dot(one, other, 1 + ROW(fields[i] < fields[j] ? fields[i] : fields[j]));
        }
    }
    for (int n = 0; n < FAULTS; n++) {
        const float prior_sigma = leader->rested_sigma.at[ROW(fields[n])];
        const float noise = 1.0f / (1.0f / square(p->tested_sigmas.at[n]) - 1.0f / square(prior_sigma));
        const float total = matrix[n][n] + noise;
        const float nis = square(mean[n]) / total;
        const float log_odds = p->log_odds.at[n] + 0.5f * (logf((square(prior_sigma) + noise) / total) - nis);
        const float absent = probability(n == GAIN ? log_odds - p->ageing_link * aged : log_odds);
        if (n == SERIES || n == RESISTANCE) {
            aged = larger(aged, (1.0f - absent) * clamp(4.0f * mean[n] / prior_sigma, 0.0f, 1.0f));
        }
        if (n != BIAS) {
            tested *= absent;
        }
        /* The mean and covariance of the mixture of the two hypotheses. */
        const float shrink = absent * (1.0f - (1.0f - absent) * nis) / total;
        const float pull = absent * mean[n] / total;
        for (int i = n + 1; i <= FAULTS; i++) {
            mean[i] -= pull * matrix[n][i];
            for (int j = i; j <= FAULTS; j++) {
                matrix[i][j] -= shrink * matrix[n][i] * matrix[n][j];
            }
        }
        mean[n] -= pull * matrix[n][n];
    }
    const float variance = larger(matrix[FAULTS][FAULTS], 1e-8f);
    const estimate found = {mean[FAULTS], variance, mean[GAIN], mean[BIAS], tested};
    return found;
}

/* Before the members step: hand out the guess, and allow for a gap. */
static void prepare(const soc_cdkf *leader, float *state, float *own)
{
    if (is_first(state)) {
        /* The count takes the guess. The filter starts in doubt of it, or it could not tell a stale one. */
        const bool unknown = is_unknown(state);
        state[COUNT_COUNTED] = state[SOC];
        state[COUNT_COUNTED_SIGMA] = unknown ? 1.0f : state[SIGMA];
        own[SOC] = state[SOC];
        own[SIGMA] = unknown ? 0.0f : larger(state[SIGMA], UNKNOWN_SIGMA);
    }
    state[COUNT_COUNTED] += soc_cdkf_unseen_current(own) * own[CDKF_MISSED] * HOURS_PER_STEP;
    state[COUNT_COUNTED_SIGMA] += soc_cdkf_gap_sigma(leader, own);
    if (own[CDKF_MISSED] + own[CDKF_ASLEEP] > FORGETTING_GAP_S) {
        for (int n = COUNT_END + CDKF_END; n < SOC_STATE_VALUES; n++) {
            state[n] = 0.0f;
        }
    }
}

/* A member counts by its precision on the tested cell, and not at all once it is far from the filter. */
static void weigh_member(estimate *e, float member_soc, float precision)
{
    const float apart = member_soc - e->soc;
    const float total = e->variance + 1.0f / precision;
    const float gain = e->tested * e->variance / total / square(1.0f + square(apart) / (8.0f * total));
    e->soc += gain * apart;
    /* Its errors last, so it takes only half as much from the variance as a measurement would. */
    e->variance = e->variance * (1.0f - 0.5f * gain) + gain * (1.0f - gain) * square(apart);
}

/* Count this second's charge, as corrected by the filter. `support` is the filter's before its step. */
static void count(const soc_hypotheses *p, const soc_cdkf *leader, float *state, const estimate *e,
                  float current_a, float support)
{
    const float *own = &state[COUNT_END];
    const float counted = soc_change(leader->cell.coulombic_efficiency, current_a / leader->cell.capacity_ah);
    const float change = is_first(state) ? 0.0f : counted * (1.0f + e->gain) - e->bias * HOURS_PER_STEP;
    const float bias = sqrtf(soc_cdkf_variance(own, CDKF_BIAS)) * HOURS_PER_STEP;
    const float gain = sqrtf(soc_cdkf_variance(own, CDKF_GAIN)) * fabsf(change);
    const float contradicted = clamp(support - own[CDKF_SUPPORT], 0.0f, 1.0f) * leader->health.missed_c;
    state[COUNT_COUNTED] = clamp(state[COUNT_COUNTED] + change, 0.0f, 1.0f);
    state[COUNT_COUNTED_SIGMA] += p->count_drift * (bias + 0.1f * gain) + contradicted * 2.0f / 3600.0f;
}

/* Give the count its share, if it and the estimate can both be right. */
static void weigh_count(const soc_hypotheses *p, float *state, estimate *e)
{
    const float apart = state[COUNT_COUNTED] - e->soc;
    const float count_variance = square(state[COUNT_COUNTED_SIGMA]);
    const float total = 0.5f * e->variance + count_variance + square(LEAST_APART);
    const float log_density = -0.5f * (square(apart) / total + logf(TWO_PI * total));
    const float agrees = probability(p->guess_log_odds + log_density);
    /* The count may descend from the estimate, so the surer of the two prevails and nothing is gained. */
    const float gain = square(e->variance) / (square(e->variance) + square(count_variance));
    e->soc += agrees * gain * apart;
    e->variance = mix(e->variance, count_variance, agrees * gain);
    e->variance += agrees * (1.0f - agrees) * square(gain * apart);

    /* A count that has become far the vaguer starts again from the estimate, for the filter's next mishap. */
    const float sigma = 3.0f * sqrtf(e->variance);
    const float settled = ramp(state[COUNT_END + CDKF_SUPPORT], 10.0f, 20.0f);
    const float renewed = settled * ramp(state[COUNT_COUNTED_SIGMA] / sigma, 1.0f, 2.0f);
    state[COUNT_COUNTED] = mix(state[COUNT_COUNTED], e->soc, renewed);
    state[COUNT_COUNTED_SIGMA] = mix(state[COUNT_COUNTED_SIGMA], sigma, renewed);
    state[COUNT_COUNTED_SIGMA] += (1.0f - agrees) * STALE_DRIFT;
}

uint32_t soc_ensemble_step(const void *parameters, float *state, const soc_sample *sample)
{
    const soc_ensemble *p = (const soc_ensemble *)parameters;
    const soc_cdkf *leader = (const soc_cdkf *)p->members[0].parameters;
    float *own = &state[COUNT_END];
    const float support = own[CDKF_SUPPORT];

    prepare(leader, state, own);
    uint32_t flags = soc_cdkf_step(leader, own, sample);
    own[STARTED] = 1.0f;
    estimate e = condition(&p->hypotheses, leader, own);

    const soc_span bracket = soc_locate(&p->temperatures_c, sample->temperature_c);
    for (int m = 1; m < SOC_MEMBERS; m++) {
        float *other = &state[p->offsets[m]];
        hand_down_guess(state, other);
        flags |= p->members[m].step(p->members[m].parameters, other, sample);
        other[STARTED] = 1.0f;
        const float cold = matrix_row(&p->weights, bracket.lower)[m];
        const float precision = mix(cold, matrix_row(&p->weights, bracket.upper)[m], bracket.share);
        /* Beyond its usual error, and on a cell that is still as tested: on another it must be off. */
        const float beyond = fabsf(other[SOC] - e.soc) - SOC_DISAGREEMENT;
        if (e.tested > 0.5f && beyond > 0.0f && square(beyond) * precision > 4.0f) {
            flags |= SOC_FLAG_MEMBERS_DISAGREE;
        }
        weigh_member(&e, other[SOC], precision);
    }
    count(&p->hypotheses, leader, state, &e, sample->current_a, support);
    weigh_count(&p->hypotheses, state, &e);

    const float ageing = leader->health.ageing_sigma * e.gain;
    state[SOC] = e.soc;
    state[SIGMA] = sqrtf(square(p->sigma_scale) * (e.variance + square(ageing)) + square(p->sigma_floor));
    return flags;
}

soc_health soc_ensemble_health(const soc_ensemble *p, const float *state)
{
    return soc_cdkf_health((const soc_cdkf *)p->members[0].parameters, &state[COUNT_END]);
}
