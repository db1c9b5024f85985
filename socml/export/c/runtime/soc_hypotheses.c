/* The ensemble that a health-tracking CDKF leads. It weighs sources of the SOC by their likelihood: the
 * filter; the filter, given that the cell and its sensors are as tested; and charge counted from the guess,
 * which is exact unless the guess is stale. The residual NARX and then each member take a share of that
 * estimate, where the training runs cover the state of the cell. Nothing of theirs flows back. */
#include "soc_cdkf_recovery.h"
#include "soc_ensemble.h"
#ifdef SOC_RESIDUAL_UNITS
#include "soc_residual_narx.h"
#endif

/* The leader's states that are 0 in the lab, in the order in which they are judged. The SOC comes last. */
enum { SERIES, OFFSET, RESISTANCE, FADE, BIAS, FAULTS };
static const int fields[FAULTS + 1] = {
    CDKF_SERIES_RESISTANCE, CDKF_VOLTAGE_OFFSET, CDKF_RESISTANCE, CDKF_FADE, CDKF_BIAS, CDKF_CARRY,
};

#define MOST_LOG_ODDS 30.0f /* keeps an exponential finite */
#define LEAST_VARIANCE 1e-8f /* keeps a variance positive */
#define LEAST_PRECISION 1e-6f
#define LEAST_MEMBER_VARIANCE 1e-6f
#define TWO_PI 6.2831853f

typedef struct {
    float soc, variance;
    float fade, bias;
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
        const float absent = probability(n == FADE ? log_odds - p->ageing_link * aged : log_odds);
        if (n == SERIES || n == RESISTANCE) {
            aged = larger(aged, (1.0f - absent) * clamp(mean[n] / (ENSEMBLE_AGED_SIGMAS * prior_sigma), 0.0f, 1.0f));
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
    const float variance = larger(matrix[FAULTS][FAULTS], LEAST_VARIANCE);
    const estimate found = {mean[FAULTS], variance, mean[FADE], mean[BIAS], tested};
    return found;
}

/* Before the members step: hand out the guess, and allow for a gap. */
static void prepare(const soc_cdkf *leader, float *state, float *own, int others)
{
    if (is_first(state)) {
        /* The count takes the guess. The filter starts in doubt of it, or it could not tell a stale one. */
        const bool unknown = is_unknown(state);
        state[COUNT_COUNTED] = state[SOC];
        state[COUNT_COUNTED_SIGMA] = unknown ? START_NO_GUESS_SIGMA : state[SIGMA];
        own[SOC] = state[SOC];
        own[SIGMA] = unknown ? 0.0f : larger(state[SIGMA], UNKNOWN_SIGMA);
    }
    state[COUNT_COUNTED] += unseen_current(own) * own[CDKF_MISSED] * HOURS_PER_STEP;
    state[COUNT_COUNTED_SIGMA] += gap_sigma(leader->health.missed_c, own);
    if (own[CDKF_MISSED] + own[CDKF_ASLEEP] > ENSEMBLE_FORGETTING_GAP_S) {
        for (int n = others; n < SOC_STATE_VALUES; n++) {
            state[n] = 0.0f;
        }
    }
}

/* A member counts by its precision on the tested cell, and not at all once it is far from the filter. */
static void weigh_member(estimate *e, float member_soc, float precision, float say)
{
    const float apart = member_soc - e->soc;
    const float total = e->variance + 1.0f / precision;
    const float distance = square(apart) / (ENSEMBLE_MEMBER_NIS * total);
    const float weight = say * e->variance / total / square(1.0f + distance);
    e->soc += weight * apart;
    e->variance = e->variance * (1.0f - ENSEMBLE_MEMBER_SHARE * weight) + weight * (1.0f - weight) * square(apart);
}

/* Give each member its share, and return the flag of any that disagrees. */
static uint32_t weigh_members(const soc_ensemble *p, const float *state, const soc_span *bracket, float say,
                              estimate *e)
{
    uint32_t flags = 0u;
    for (int m = 1; m < SOC_MEMBERS; m++) {
        const float *other = &state[p->offsets[m]];
        const float cold = matrix_row(&p->weights, bracket->lower)[m];
        float precision = mix(cold, matrix_row(&p->weights, bracket->upper)[m], bracket->share);
        if (p->coverage.socs.size > 0) {
            precision = precision / (square(other[SIGMA]) + LEAST_MEMBER_VARIANCE) + LEAST_PRECISION;
        }
        /* A member disagrees if it is two of its own standard deviations beyond the margin. Where the cell or
         * its use is more likely than not unlike the tested one it must be off, so that raises no flag. */
        const float beyond = fabsf(other[SOC] - e->soc) - SOC_DISAGREEMENT;
        if (say > 0.5f && beyond > 0.0f && square(beyond) * precision > 4.0f) {
            flags |= SOC_FLAG_MEMBERS_DISAGREE;
        }
        weigh_member(e, other[SOC], precision, say);
    }
    return flags;
}

/* From 0 to 1: how well the training runs cover this state of the cell. */
static float covered(const soc_coverage *p, float soc, float sustained_c, float temperature_c)
{
    static const soc_interval beyond_c = {5.0f, 15.0f};
    const soc_span level = soc_locate(&p->socs, soc);
    const soc_span rate = soc_locate(&p->rates_c, sustained_c);
    const float *low = matrix_row(&p->seen, level.lower);
    const float *high = matrix_row(&p->seen, level.upper);
    const float seen = mix(mix(low[rate.lower], low[rate.upper], rate.share),
                           mix(high[rate.lower], high[rate.upper], rate.share), level.share);
    return seen * (1.0f - ramp(larger(p->coldest_c - temperature_c, temperature_c - p->warmest_c), beyond_c));
}

/* Count and return this second's charge, as corrected by the filter. `support` is its own before its step. */
static float count(const soc_hypotheses *p, const soc_cdkf *leader, float *state, const estimate *e,
                   float current_a, float support)
{
    const float *own = &state[COUNT_END];
    const float counted = soc_change(leader->cell.coulombic_efficiency, current_a / leader->cell.capacity_ah);
    const float change = is_first(state) ? 0.0f : counted * (1.0f + e->fade) - e->bias * HOURS_PER_STEP;
    /* The count widens by the doubt of the bias and the capacity, and faster while the voltage contradicts. */
    const float by_bias = sqrtf(variance_of(own, CDKF_BIAS)) * HOURS_PER_STEP;
    const float by_fade = ENSEMBLE_COUNT_FADE_SHARE * sqrtf(variance_of(own, CDKF_FADE)) * fabsf(change);
    const float contradicts = clamp(support - own[CDKF_SUPPORT], 0.0f, 1.0f);
    const float uncounted = contradicts * leader->health.missed_c * (CORRECTION_UNCOUNTED_FACTOR * HOURS_PER_STEP);
    state[COUNT_COUNTED] = clamp(state[COUNT_COUNTED] + change, 0.0f, 1.0f);
    state[COUNT_COUNTED_SIGMA] += p->count_drift * (by_bias + by_fade) + uncounted;
    state[COUNT_COUNTED_SIGMA] += unread_sigma(current_a / leader->cell.capacity_ah);
    return change;
}

/* Give the count its share, if it and the estimate can both be right. */
static void weigh_count(const soc_hypotheses *p, float *state, estimate *e)
{
    const float apart = state[COUNT_COUNTED] - e->soc;
    const float count_variance = square(state[COUNT_COUNTED_SIGMA]);
    const float total = ENSEMBLE_COUNT_VARIANCE_SHARE * e->variance + count_variance + square(ENSEMBLE_LEAST_APART);
    const float log_density = -0.5f * (square(apart) / total + logf(TWO_PI * total));
    const float agrees = probability(p->guess_log_odds + log_density);
    /* The count may descend from the estimate, so the surer of the two prevails and nothing is gained. */
    const float weight = square(e->variance) / (square(e->variance) + square(count_variance));
    e->soc += agrees * weight * apart;
    e->variance = mix(e->variance, count_variance, agrees * weight);
    e->variance += agrees * (1.0f - agrees) * square(weight * apart);

    /* A count that has become far the vaguer starts again from the estimate, for the filter's next mishap. */
    const float sigma = ENSEMBLE_RENEWED_SIGMAS * sqrtf(e->variance);
    const float settled = ramp(state[COUNT_END + CDKF_SUPPORT], ENSEMBLE_SETTLED_SUPPORT_S);
    const float renewed = settled * ramp(state[COUNT_COUNTED_SIGMA] / sigma, ENSEMBLE_RENEWAL_RATIO);
    state[COUNT_COUNTED] = mix(state[COUNT_COUNTED], e->soc, renewed);
    state[COUNT_COUNTED_SIGMA] = mix(state[COUNT_COUNTED_SIGMA], sigma, renewed);
    state[COUNT_COUNTED_SIGMA] += (1.0f - agrees) * ENSEMBLE_STALE_DRIFT;
}

uint32_t soc_ensemble_step(const void *parameters, float *state, const soc_sample *sample)
{
    const soc_ensemble *p = (const soc_ensemble *)parameters;
    const soc_cdkf *leader = (const soc_cdkf *)p->members[0].parameters;
    float *own = &state[COUNT_END];
    const float support = own[CDKF_SUPPORT];

    prepare(leader, state, own, p->offsets[1]);
    uint32_t flags = soc_cdkf_step(leader, own, sample);
    own[STARTED] = 1.0f;
    const bool has_coverage = p->coverage.socs.size > 0;
    if (has_coverage && is_first(state) && state[SIGMA] > 0.0f) {
        /* The members start in doubt of the guess, as the filter does. The count has taken it. */
        state[SIGMA] = larger(state[SIGMA], UNKNOWN_SIGMA);
    }
    for (int m = 1; m < SOC_MEMBERS; m++) {
        float *other = &state[p->offsets[m]];
        hand_down_guess(state, other);
        flags |= p->members[m].step(p->members[m].parameters, other, sample);
        other[STARTED] = 1.0f;
    }

    const soc_span bracket = soc_locate(&p->temperatures_c, sample->temperature_c);
    const estimate filtered = condition(&p->hypotheses, leader, own);
    estimate e = filtered;
    if (!has_coverage) {
        flags |= weigh_members(p, state, &bracket, e.tested, &e);
    }
    const float counted = count(&p->hypotheses, leader, state, &e, sample->current_a, support);
    weigh_count(&p->hypotheses, state, &e);
    if (has_coverage) {
        const float say = covered(&p->coverage, e.soc, own[CDKF_SLOW_PAIR], sample->temperature_c);
#ifdef SOC_RESIDUAL_UNITS
        const soc_findings found = {e.soc, e.variance, filtered.soc, filtered.variance, e.tested, counted};
        const float apart = soc_residual_narx_step(&p->residual, leader, state, &found, sample);
        e.soc += say * between(&p->residual.weights, &bracket) * apart;
#else
        (void)counted;
#endif
        flags |= weigh_members(p, state, &bracket, say * e.tested, &e);
    }

    const float ageing = leader->health.ageing_sigma * e.fade;
    state[SOC] = e.soc;
    state[SIGMA] = sqrtf(square(p->sigma_scale) * (e.variance + square(ageing)) + square(p->sigma_floor));
    return flags;
}

soc_health soc_ensemble_health(const soc_ensemble *p, const float *state)
{
    return soc_cdkf_health((const soc_cdkf *)p->members[0].parameters, &state[COUNT_END]);
}
