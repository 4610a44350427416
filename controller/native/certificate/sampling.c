#include "certificate/sampling.h"

#include <string.h>

/* The window is wider by an instant, so that rounding cannot put a sample on the wrong side of a change of gain. */
static void place(const Timing *timing, int index, Sample *sample)
{
    const double t = index * timing->sample_period, off = timing->jitter + timing->instant;
    sample->index = index;
    sample->opens = index ? t * (1 - timing->drift) - off : 0;
    sample->closes = index ? t * (1 + timing->drift) + off : 0;
    sample->next = (t + timing->sample_period) * (1 - timing->drift) - off;
}

void sample_first(const Claim *claim, Sample *sample)
{
    const Trajectory *trajectory = claim->trajectory;
    memset(sample, 0, sizeof *sample);
    place(&claim->problem->timing, 0, sample);
    for (int u = 0; u < NU && trajectory->first > 0; u++)
        sample->doubt[u] = magnitude_dot(trajectory->law.stretch[0].gain[u], trajectory->piece[0].jump, NX);
}

/* What one row of a gain makes of the noise, and of the rounding of the plant's prediction. */
static double noise_through(const Claim *claim, const double *gain)
{
    const Norm *norm = &claim->problem->directions.norm;
    const Uncertainty *uncertainty = claim->uncertainty;
    return uncertainty->noise.ball * length(gain, norm->q) + magnitude_dot(gain, uncertainty->noise.box, NX) +
           uncertainty->prediction_error * norm_dual(norm, gain);
}

/* The most that gain * (measured error) + weight * (input u's present c) can be. */
static double measured_extent(const Claim *claim, const Generators *set, const double *gain, int u, double weight)
{
    double row[NZ] = {0};
    memcpy(row, gain, NX * sizeof *gain);
    row[NX + u] = weight;
    return generators_extent(set, row) + noise_through(claim, gain);
}

/* A takeover ends a correction, and a held input spreads that over the sample. So near one, the true correction lies
 * between 0 and what the gain gives. Returns the share of it that may be lost. */
static double share_lost(const Claim *claim, const Sample *sample)
{
    const Timing *timing = &claim->problem->timing;
    if (sample->opens > timing->delay)
        return 0;
    if (sample->next > timing->delay)
        return 1;
    return claim->uncertainty->hold ? clamp((sample->closes - timing->delay) / timing->sample_period + 1, 0, 1) : 0;
}

/* How far the correction may be from that of `gain`, since another gain may hold, or a takeover come. */
static double other_gains(const Claim *claim, const Generators *set, const Sample *sample, const double *gain, int u)
{
    const Law *law = &claim->trajectory->law;
    double most = 0;
    for (int n = sample->first; n < sample->last; n++) {
        double difference[NX];
        for (int i = 0; i < NX; i++)
            difference[i] = law->stretch[n].gain[u][i] - gain[i];
        most = greater(most, measured_extent(claim, set, difference, u, 0));
    }
    return greater(most, lerp(most, sample->reach[u], share_lost(claim, sample)));
}

/* The sample sees the swing of a held input, which the flow leaves out. */
static void add_box_seen(const Law *law, const double *box, Sample *sample)
{
    for (int u = 0; u < NU; u++) {
        double most = 0;
        for (int n = sample->first; n <= sample->last; n++)
            most = greater(most, magnitude_dot(law->stretch[n].gain[u], box, NX));
        sample->doubt[u] += most;
    }
}

bool sample_next(const Claim *claim, const Cell *cell, Generators *set, Sample *sample)
{
    const Law *law = &claim->trajectory->law;
    place(&claim->problem->timing, sample->index + 1, sample);
    sample->first = law_stretch_at(law, sample->opens);
    sample->last = law_stretch_at(law, sample->closes);
    const double(*gain)[NX] = law->stretch[sample->last].gain;
    for (int u = 0; u < NU; u++) {
        sample->before[u] = sample->reach[u] + sample->doubt[u];
        sample->step[u] = measured_extent(claim, set, gain[u], u, -1) + sample->doubt[u];
        sample->reach[u] = measured_extent(claim, set, gain[u], u, 0);
        sample->doubt[u] = other_gains(claim, set, sample, gain[u], u);
    }
    add_box_seen(law, cell->at_samples, sample);
    generators_sample(set, gain);
    for (int u = 0; u < NU; u++) {
        double noise[NZ] = {0};
        noise[NX + u] = noise_through(claim, gain[u]);
        generators_add(set, &claim->problem->directions.norm, noise);
    }
    return sample->closes < sample->next;
}

void sample_enter_cell(const Claim *claim, const Cell *cell, Sample *sample)
{
    if (sample->index == 0 || cell->t > sample->closes)
        return;
    add_box_seen(&claim->trajectory->law, cell->jump, sample);
    add_box_seen(&claim->trajectory->law, cell->at_samples, sample);
}

void sample_wait(const Claim *claim, const Cell *cell, const double *box, double time, Sample *sample)
{
    const Transient *transient = &cell->push.transient;
    for (int u = 0; u < NU; u++) {
        double most = 0;
        for (int n = sample->first; n <= sample->last; n++) {
            const double *gain = claim->trajectory->law.stretch[n].gain[u];
            const double sudden =
                lesser(magnitude_dot(gain, transient->area, NX), time * magnitude_dot(gain, transient->peak, NX));
            most = greater(most, time * cell_rate_along(&claim->problem->directions.norm, cell, gain, box) + sudden);
        }
        sample->doubt[u] += most;
    }
}

/* The known part is that of a sample up to a period back. A held input has its mean up to a period ahead. */
Interval sample_offset(const Claim *claim, const Cell *cell, double since, int u)
{
    const Trajectory *trajectory = claim->trajectory;
    const double bearing = timing_bearing(&claim->problem->timing), from = since - bearing, to = cell->t + cell->h;
    const bool held = claim->uncertainty->hold;
    Interval known = {INFINITY, -INFINITY}, included = known;
    for (int k = 0; k < trajectory->first && (held || cell->piece < trajectory->first); k++) {
        const Piece *piece = &trajectory->piece[k];
        if (piece[1].t >= from && piece->t <= to)
            known = iv_join(known, piece->foreseen.known[u]);
        if (held ? piece[1].t >= from && piece->t <= to + bearing : k == cell->piece)
            included = iv_join(included, iv_point(piece->foreseen.included[u]));
    }
    return known.lo > known.hi ? iv_point(0)
                               : iv_join((Interval){known.lo - included.hi, known.hi - included.lo}, iv_point(0));
}

/* clip(planned + offset + correction) - planned - correction rises with the offset, and falls with the other two. */
double sample_clipped(const Problem *problem, const Cell *cell, int u, Interval offset, double size)
{
    const double lower = problem->input_lower[u], upper = problem->input_upper[u];
    const double least = cell->hold[u].applied.lo - size, most = cell->hold[u].applied.hi + size;
    return greater(clamp(offset.hi, lower - least, upper - least), -clamp(offset.lo, lower - most, upper - most));
}
