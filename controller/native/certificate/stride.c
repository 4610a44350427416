#include "certificate/stride.h"

#include <string.h>

#include "certificate/growth.h"

/* Soundness: this share of the error is added at each stride, to cover rounding and the exponential's series. */
static const double STRIDE_ROUNDING = 1e-9;

/* Tuning: a direction that is under this share of the stride's box goes into that. */
static const double NEGLIGIBLE = 0.02;

void linearise_cell(const Directions *directions, const Cell *cell, const double *box, Linearised *rate)
{
    rate->directions = directions;
    rate->cell = cell;
    rate->box = box;
    for (int i = 0; i < NX; i++) {
        double unit[NX] = {0};
        unit[i] = 1;
        rate->speed[i] = cell_rate_along(&directions->norm, cell, unit, box);
        rate->unsure[i] = cell->push.ball + cell->push.box[i];
        for (int j = 0; j < NX; j++) {
            rate->a.at[i][j] = iv_middle(cell->jacobian[i][j]);
            rate->unsure[i] += iv_width(cell->jacobian[i][j]) / 2 * box[j];
        }
        for (int u = 0; u < NU; u++) {
            rate->b[u][i] = iv_middle(cell->by_applied[u][i]);
            rate->unsure[i] += iv_width(cell->by_applied[u][i]) / 2 * cell->correction[u];
        }
    }
}

/* |e^(A t)| is at most e^(M t), with M the magnitudes of A but for its diagonal. A function whose slope is at most s is
 * within s h / 2 of its mean, and within s h^2 / 4 of it by the integral. */
void stride_prepare(const Linearised *rate, double length, Stride *stride)
{
    Matrix across, metzler, rising, magnitude, slope, unused;
    for (int i = 0; i < NX; i++)
        for (int j = 0; j < NX; j++) {
            magnitude.at[i][j] = fabs(rate->a.at[i][j]);
            metzler.at[i][j] = i == j ? rate->a.at[i][j] : magnitude.at[i][j];
            rising.at[i][j] = greater(metzler.at[i][j], 0);
        }
    stride->length = length;
    matrix_exponential(&rate->a, length, &across, &stride->integral);
    matrix_exponential(&metzler, length, &unused, &stride->absolute);
    matrix_exponential(&rising, length, &stride->most, &unused);
    matrix_product(&magnitude, &stride->most, &slope);
    for (int i = 0; i < NX; i++) {
        for (int j = 0; j < NX; j++) {
            stride->map[i][j] = across.at[i][j];
            stride->lasting.at[i][j] = lesser(slope.at[i][j] * length * length / 4, 2 * stride->absolute.at[i][j]);
            stride->sudden.at[i][j] = lesser(slope.at[i][j] * length / 2, 2 * stride->most.at[i][j]);
        }
        for (int u = 0; u < NU; u++)
            stride->map[i][NX + u] = dot(stride->integral.at[i], rate->b[u], NX);
    }
}

/* What a stride adds to the set. */
typedef struct {
    int directions;
    double direction[MOST_PUSH_DIRECTIONS + NU][NZ], box[NX];
} Addition;

/* A push along a vector moves the error along the integral's image of it, by its mean. The rest goes into the box. */
static void add_direction(const Stride *stride, const double *vector, double lasting, double area, Addition *added)
{
    double *image = added->direction[added->directions++];
    memset(image, 0, NZ * sizeof *image);
    for (int i = 0; i < NX; i++) {
        image[i] = (lasting + area / stride->length) * dot(stride->integral.at[i], vector, NX);
        added->box[i] += lasting * magnitude_dot(vector, stride->lasting.at[i], NX) +
                         area * magnitude_dot(vector, stride->sudden.at[i], NX);
    }
}

static void gather(const Linearised *rate, const Stride *stride, const InputPush *input, const double *area,
                   Addition *added)
{
    const Push *push = &rate->cell->push;
    added->directions = 0;
    for (int i = 0; i < NX; i++)
        added->box[i] =
            dot(stride->absolute.at[i], rate->unsure, NX) + STRIDE_ROUNDING * rate->box[i] +
            lesser(dot(stride->most.at[i], area, NX), dot(stride->absolute.at[i], push->transient.peak, NX));
    for (int n = 0; n < push->directions; n++)
        add_direction(stride, push->direction[n], 1, 0, added);
    for (int u = 0; u < NU; u++)
        add_direction(stride, rate->b[u], input->lasting[u], input->area[u], added);
}

static void add_to_set(const Norm *norm, Addition *added, Generators *set, double *extent)
{
    const double negligible = NEGLIGIBLE * norm_sum(norm, added->box);
    for (int n = 0; n < added->directions; n++) {
        const bool boxed = norm_sum(norm, added->direction[n]) < negligible;
        if (!boxed)
            generators_add(set, norm, added->direction[n]);
        for (int i = 0; i < NX; i++)
            (boxed ? added->box : extent)[i] += fabs(added->direction[n][i]);
    }
    generators_add_box(set, norm, added->box);
    add_scaled(extent, 1, added->box, NX);
}

/* How far row . z can be from its chord: by h^2 / 8 of its second derivative, and by h / 2 of what pushes it. */
static double off_chord(const Linearised *rate, double h, const InputPush *input, const double *area, const double *row)
{
    const Push *push = &rate->cell->push;
    double bend[NX] = {0}, pushed = magnitude_dot(row, rate->unsure, NX), sudden = magnitude_dot(row, area, NX);
    for (int i = 0; i < NX; i++)
        if (row[i] != 0)
            add_scaled(bend, row[i], rate->a.at[i], NX);
    for (int n = 0; n < push->directions; n++)
        pushed += fabs(dot(row, push->direction[n], NX));
    for (int u = 0; u < NU; u++) {
        const double gain = fabs(dot(row, rate->b[u], NX));
        pushed += gain * input->lasting[u];
        sudden += gain * input->area[u];
    }
    return h * h / 8 * magnitude_dot(bend, rate->speed, NX) + h / 4 * magnitude_dot(bend, area, NX) + h / 2 * pushed +
           sudden;
}

/* By the comparison system, which suits a fast stable state. */
static double top_by_comparison(const Linearised *rate, double h, const double *area, int i, double start)
{
    const Interval own = rate->cell->jacobian[i][i];
    const double others = greater(rate->speed[i] - iv_magnitude(own) * rate->box[i], 0);
    return growth_top(start, own.hi, others + STRIDE_ROUNDING * rate->speed[i], h) +
           area[i] * exp(greater(own.hi, 0) * h);
}

void stride_take(const Linearised *rate, const Stride *stride, const InputPush *input, Generators *set, double *reach,
                 double *top)
{
    const Directions *directions = rate->directions;
    const Transient *transient = &rate->cell->push.transient;
    const double h = stride->length;
    double area[NX], end[DIRECTIONS];
    Addition added;
    for (int i = 0; i < NX; i++)
        area[i] = lesser(transient->area[i], h * transient->peak[i]);
    gather(rate, stride, input, area, &added);
    generators_move(set, stride->map, end);
    add_to_set(&directions->norm, &added, set, end);
    for (int d = 0; d < NORM; d++) {
        double row[NZ] = {0};
        if (d < NX) {
            row[d] = 1;
        } else {
            memcpy(row, directions->normal[d - NX], NX * sizeof *row);
            const bool is_axis = length(row, 1) == length(row, INFINITY);
            end[d] = is_axis ? magnitude_dot(row, end, NX) : generators_extent(set, row);
        }
        top[d] = greater(reach[d], end[d]) + off_chord(rate, h, input, area, row);
        top[d] = lesser(d < NX ? top_by_comparison(rate, h, area, d, reach[d]) : magnitude_dot(row, top, NX), top[d]);
        top[d] = isfinite(end[d]) ? top[d] : INFINITY;
    }
    top[NORM] = norm_of(&directions->norm, top);
    end[NORM] = norm_of(&directions->norm, end);
    memcpy(reach, end, sizeof end);
}
