/* The string: the median cell's sample and step, the cells' turns, and what the pack reports. */
#include "soc_pack.h"

#include <float.h>

#include "soc_delta.h"
#if SOC_HAS_GAUGE
#include "soc_gauge_tracking.h"
#endif

#define LEAST_SPAN 1e-6f
#define WIDEST 0.5f

/* False for a NaN, which fails every comparison. */
#define IS_ACCEPTED(field, value) \
    ((value) >= soc_model.accepted.lowest.field && (value) <= soc_model.accepted.highest.field)

void soc_pack_init(soc_pack *pack) { soc_pack_init_from(pack, NAN, NAN); }

void soc_pack_init_from(soc_pack *pack, float soc, float sigma)
{
    soc_init_from(&pack->median, soc, sigma);
    for (int n = 0; n < SHARED_END; n++) {
        pack->shared[n] = 0.0f;
    }
    for (int n = 0; n < SOC_PACK_CELLS; n++) {
        soc_delta_start(pack->cells[n]);
    }
#if SOC_HAS_GAUGE
    for (int n = 0; n < SOC_PACK_GAUGE_VALUES; n++) {
        pack->gauge[n] = 0.0f;
    }
#endif
}

/* The pairs relax, and each cell has lost charge at its own rate. */
void soc_pack_wake(soc_pack *pack, float asleep_s)
{
    soc_wake(&pack->median, asleep_s);
    if (pack->shared[SHARED_STARTED] < 0.5f || !(asleep_s > 0.0f)) {
        return;
    }
    for (int n = FASTEST_PAIR; n < REGRESSORS; n++) {
        const float gain = soc_delta_cell.pair_gains.at[n - FASTEST_PAIR];
        pack->shared[SHARED_REGRESSORS + n] /= 1.0f + gain * asleep_s;
    }
    const float sigma = smaller(RECOVERY_SELF_DISCHARGE_PER_S * asleep_s, PACK_IMBALANCE_SIGMA);
    for (int n = 0; n < SOC_PACK_CELLS; n++) {
        soc_delta_add_noise(pack->cells[n], DELTA_IMBALANCE, sigma);
    }
}

static soc_health median_health(const soc_pack *pack)
{
#if SOC_TRACKS_HEALTH
    return soc_read_health(&pack->median);
#else
    const soc_health as_tested = {soc_delta_cell.capacity_ah, 0.0f, 1.0f};
    (void)pack;
    return as_tested;
#endif
}

/* Charges are shares of the median cell's capacity. A cell that may run out first widens the band too. */
soc_pack_output soc_pack_read(const soc_pack *pack)
{
    const soc_output median = soc_read(&pack->median);
    soc_pack_output out = {0.0f, 0.0f, FLT_MAX, -FLT_MAX, 1u, median.flags};
    float drawable = FLT_MAX, room = FLT_MAX, least_drawable = FLT_MAX, least_room = FLT_MAX;
    for (int n = 0; n < SOC_PACK_CELLS; n++) {
        const float *own = pack->cells[n];
        const float soc = cell_soc(own, median.soc);
        const float capacity = 1.0f / (1.0f + own[DELTA_FADE]);
        const float own_drawable = soc * capacity;
        const float own_room = capacity - own_drawable;
        const float band = 3.0f * capacity;
        if (own_drawable < drawable) {
            drawable = own_drawable;
            out.weakest_cell = (uint32_t)n + 1u;
        }
        room = smaller(room, own_room);
        out.soc_min = smaller(out.soc_min, soc);
        out.soc_max = larger(out.soc_max, soc);
        least_drawable =
            smaller(least_drawable, own_drawable - band * sqrtf(delta_variance(own, median.soc - own_drawable)));
        least_room = smaller(least_room, own_room - band * sqrtf(delta_variance(own, median.soc + own_room)));
    }
    const float span = larger(drawable + room, LEAST_SPAN);
    out.soc = clamp(drawable / span, 0.0f, 1.0f);
    const float from_cells = mix(drawable - least_drawable, room - least_room, out.soc) * (1.0f / 3.0f);
    out.soc_sigma = smaller(sqrtf(square(median.soc_sigma) + square(from_cells)) / span, WIDEST);
    out.soc_min = clamp(out.soc_min, 0.0f, 1.0f);
    out.soc_max = clamp(out.soc_max, 0.0f, 1.0f);
    if (out.soc_sigma > SOC_CONVERGED_SIGMA) {
        out.flags |= SOC_FLAG_NOT_CONVERGED;
    }
    return out;
}

soc_pack_cell soc_pack_read_cell(const soc_pack *pack, uint32_t cell)
{
    soc_pack_cell out = {NAN, NAN, {NAN, NAN, NAN}};
    if (cell >= 1u && cell <= (uint32_t)SOC_PACK_CELLS) {
        const float *own = pack->cells[cell - 1u];
        const soc_output median = soc_read(&pack->median);
        const soc_health health = median_health(pack);
        const float speed = 1.0f + own[DELTA_FADE];
        out.soc = clamp(cell_soc(own, median.soc), 0.0f, 1.0f);
        out.soc_sigma = sqrtf(square(speed * median.soc_sigma) + delta_variance(own, median.soc));
        out.health.capacity_ah = health.capacity_ah / speed;
        out.health.capacity_sigma_ah =
            sqrtf(square(health.capacity_sigma_ah) + square(out.health.capacity_ah * own[DELTA_ROOT])) / speed;
        out.health.resistance_ratio = health.resistance_ratio * (speed + own[DELTA_RESISTANCE]);
    }
    return out;
}

/* Hoare's selection, which reorders `values`. None of them is a NaN, and with none the result is. */
static float median_of(float *values, int count)
{
    const int middle = (count - 1) / 2;
    int first = 0, last = count - 1;
    if (count == 0) {
        return NAN;
    }
    while (first < last) {
        const float pivot = values[middle];
        int up = first, down = last;
        while (up <= down) {
            while (values[up] < pivot) {
                up++;
            }
            while (pivot < values[down]) {
                down--;
            }
            if (up <= down) {
                const float swapped = values[up];
                values[up++] = values[down];
                values[down--] = swapped;
            }
        }
        first = down < middle ? up : first;
        last = middle < up ? down : last;
    }
    float above = values[count / 2];
    for (int n = count / 2 + 1; count % 2 == 0 && n < count; n++) {
        above = smaller(above, values[n]);
    }
    return 0.5f * (values[middle] + above);
}

static float balancing_of(const float *balancing_a, int cell)
{
    return balancing_a != NULL && IS_ACCEPTED(current_a, balancing_a[cell]) ? balancing_a[cell] : 0.0f;
}

/* The median balancing current, the median voltage and the mean temperature, of those that are usable. */
static NOT_INLINED soc_sample middle_readings(const float *voltages_v, const float *temperatures_c,
                                              const float *balancing_a, uint32_t *flags)
{
    soc_sample middle = {0.0f, 0.0f, 0.0f};
    float values[SOC_PACK_CELLS];
    int voltages = 0, temperatures = 0;
    bool all_used = true;
    for (int n = 0; n < SOC_PACK_CELLS; n++) {
        if (IS_ACCEPTED(voltage_v, voltages_v[n])) {
            values[voltages++] = voltages_v[n];
        }
        if (IS_ACCEPTED(temperature_c, temperatures_c[n])) {
            middle.temperature_c += temperatures_c[n];
            temperatures++;
        }
    }
    middle.voltage_v = median_of(values, voltages);
    middle.temperature_c = temperatures > 0 ? middle.temperature_c / (float)temperatures : NAN;
    if (balancing_a != NULL) {
        for (int n = 0; n < SOC_PACK_CELLS; n++) {
            const bool is_usable = IS_ACCEPTED(current_a, balancing_a[n]);
            values[n] = is_usable ? balancing_a[n] : 0.0f;
            all_used = all_used && is_usable;
        }
        middle.current_a = median_of(values, SOC_PACK_CELLS);
    }
    *flags = all_used && voltages + temperatures == 2 * SOC_PACK_CELLS ? 0u : SOC_FLAG_CELL_REJECTED;
    return middle;
}

/* A NaN or an infinity anywhere shows in the sum. */
static inline bool is_sound(const float *values, int count)
{
    float sum = 0.0f;
    UNROLLED for (int n = 0; n < count; n++) {
        sum += values[n];
    }
    return isfinite(sum) != 0;
}

static NOT_INLINED void step_cells(soc_pack *pack, const soc_sample *sample, float median_a,
                                   const float *voltages_v, const float *temperatures_c, const float *balancing_a)
{
    const soc_cell *cell = &soc_delta_cell;
    const soc_output estimate = soc_read(&pack->median);
    const soc_health health = median_health(pack);
    const soc_span bracket = soc_cell_bracket(cell, sample->temperature_c);
    const float rate_c = sample->current_a / cell->capacity_ah;
    float *regressors = &pack->shared[SHARED_REGRESSORS];
    float row[COLUMNS];
    if (pack->shared[SHARED_STARTED] < 0.5f) {
        regressors[HYSTERESIS] = rested_hysteresis(estimate.soc);
        pack->shared[SHARED_STARTED] = 1.0f;
    }
    advance_cell(cell, regressors, rate_c);
    soc_cell_look_up(cell, estimate.soc, &bracket, row);
    const soc_median median = {regressors, estimate.soc, estimate.soc_sigma, health.resistance_ratio,
                               sample->voltage_v - expected_voltage(row, regressors, health.resistance_ratio)};

    const float soc_per_a = HOURS_PER_STEP / health.capacity_ah;
    for (int n = 0; balancing_a != NULL && n < SOC_PACK_CELLS; n++) {
        float *own = pack->cells[n];
        own[DELTA_IMBALANCE] += (balancing_of(balancing_a, n) - median_a) * (1.0f + own[DELTA_FADE]) * soc_per_a;
    }

    const float forgotten =
        smaller(PACK_ERROR_PER_SOC * fabsf(rate_c) * ((float)PACK_TURNS * HOURS_PER_STEP) + PACK_ERROR_PER_TURN, PACK_MOST_FORGOTTEN);
    const int turn = (int)clamp(pack->shared[SHARED_TURN], 0.0f, (float)(PACK_TURNS - 1));
    for (int n = turn; n < SOC_PACK_CELLS; n += PACK_TURNS) {
        float *own = pack->cells[n];
        soc_delta_predict(own, forgotten);
        if (IS_ACCEPTED(voltage_v, voltages_v[n])) {
            const bool has_probe = IS_ACCEPTED(temperature_c, temperatures_c[n]);
            soc_delta_correct(own, &median, voltages_v[n], has_probe ? temperatures_c[n] : sample->temperature_c,
                              (balancing_of(balancing_a, n) - median_a) / cell->capacity_ah);
        }
        /* The last defence, as against overwritten memory: a NaN would otherwise stay for ever. */
        if (!is_sound(own, DELTA_END)) {
            soc_delta_start(own);
        }
    }
    pack->shared[SHARED_TURN] = (float)((turn + 1) % PACK_TURNS);
}

#if SOC_HAS_GAUGE
static void track_pack(soc_pack *pack, const soc_sample *median, float soc, const float *voltages_v,
                       const float *temperatures_c)
{
    float *own = pack->gauge;
    float lowest_v = median->voltage_v, highest_v = lowest_v;
    for (int n = 0; n < SOC_PACK_CELLS; n++) {
        const bool has_probe = IS_ACCEPTED(temperature_c, temperatures_c[n]);
        own[ABOVE_C + n] = has_probe ? temperatures_c[n] - median->temperature_c : 0.0f;
        if (IS_ACCEPTED(voltage_v, voltages_v[n])) {
            own[ABOVE_V + n] = voltages_v[n] - median->voltage_v;
            lowest_v = smaller(lowest_v, voltages_v[n]);
            highest_v = larger(highest_v, voltages_v[n]);
        }
    }
    const float *tracked = &pack->median.values[soc_fitted_tracking.at];
    const float rate_c = median->current_a / SOC_CAPACITY_AH;
    own[SHOWN] = 1.0f + soc_gauge_next_display(tracked, own[SHOWN] - 1.0f, soc, rate_c, lowest_v, highest_v);
}
#endif

soc_pack_output soc_pack_step(soc_pack *pack, float current_a, const float voltages_v[SOC_PACK_CELLS],
                              const float temperatures_c[SOC_PACK_CELLS], const float *balancing_a)
{
    uint32_t flags;
    soc_sample sample = middle_readings(voltages_v, temperatures_c, balancing_a, &flags);
    const float median_a = sample.current_a;
    sample.current_a += current_a;
    flags |= soc_step(&pack->median, sample.current_a, sample.voltage_v, sample.temperature_c).flags;
    if (!is_sound(pack->shared, SHARED_END)) {
        for (int n = 0; n < SHARED_END; n++) {
            pack->shared[n] = 0.0f;
        }
    }
    if ((flags & SOC_FLAG_INPUT_REJECTED) == 0u) {
        step_cells(pack, &sample, median_a, voltages_v, temperatures_c, balancing_a);
    }
    soc_pack_output out = soc_pack_read(pack);
#if SOC_HAS_GAUGE
    if ((flags & SOC_FLAG_INPUT_REJECTED) == 0u) {
        track_pack(pack, &sample, out.soc, voltages_v, temperatures_c);
    }
#endif
    out.flags |= flags;
    return out;
}
