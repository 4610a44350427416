#include "certificate/bounds.h"

#include "certificate/collocation_bound.h"
#include "certificate/residual.h"

/* How closely a bound is bisected: a share of itself, or of a sample period. */
static const double PRECISE = 1e-7, ROUGH = 1.0 / 16;

double bound_lipschitz(const Claim *claim, const Tube *tube, double until)
{
    double largest = 0;
    for (int c = 0; c < tube->cells && tube->cell[c].t <= until; c++)
        largest = greater(largest, tube->cell[c].lipschitz);
    return isnan(claim->uncertainty->lipschitz) ? largest : claim->uncertainty->lipschitz;
}

double bound_disturbance(const Tube *tube, double until)
{
    double largest = 0;
    for (int c = 0; c < tube->cells && tube->cell[c].t <= until; c++)
        largest = greater(largest, tube->cell[c].pushed[NORM]);
    return largest;
}

/* The walk along the tube's cells, with what has pushed the error before the present one. For QET the residual is
 * gathered a piece at a time, and for CT it is in `collocated`. */
typedef struct {
    const Claim *claim;
    EtmpcBound kind;
    const Cell *cell;
    double lipschitz, steady, gathered[NX], collocated;
    Sensitivity sensitivity;
} Walk;

static double residual_until(const Walk *walk, double t)
{
    const Problem *problem = walk->claim->problem;
    const Norm *norm = &problem->directions.norm;
    const Cell *cell = walk->cell;
    const Piece *piece = &walk->claim->trajectory->piece[cell->piece];
    const double s = (t - piece->t) / piece->h;
    if (walk->kind == ETMPC_BOUND_QET)
        return norm_of(norm, walk->gathered);
    if (walk->kind == ETMPC_BOUND_CT)
        return norm_of(norm, walk->gathered) + walk->collocated +
               collocation_bound(problem, piece, &walk->sensitivity, walk->lipschitz, s);
    Transient part = cell->residual;
    if (t < cell->t + cell->h)
        residual_within(problem, piece, (cell->t - piece->t) / piece->h, s, &part);
    add_scaled(part.area, 1, walk->gathered, NX);
    return norm_of(norm, part.area);
}

/* Whether (S + 2 Th + V t) e^(L t) is under the threshold. */
static bool is_quiet(const Walk *walk, double t)
{
    const double steady = walk->steady + walk->cell->pushed[NORM] * (t - walk->cell->t);
    const double spent = residual_until(walk, t) + 2 * walk->claim->uncertainty->noise_norm + steady;
    const Problem *problem = walk->claim->problem;
    const double swing = norm_of(&problem->directions.norm, walk->cell->at_samples);
    return (spent > 0 ? spent * exp(walk->lipschitz * t) : spent) + swing < problem->timing.threshold;
}

static void enter_cell(Walk *walk, const Cell *cell)
{
    const Problem *problem = walk->claim->problem;
    const Piece *piece = &walk->claim->trajectory->piece[cell->piece];
    const Cell *before = walk->cell;
    const bool new_piece = !before || before->piece != cell->piece;
    if (walk->kind == ETMPC_BOUND_CT && new_piece) {
        if (before)
            walk->collocated += collocation_bound(problem, piece - 1, &walk->sensitivity, walk->lipschitz, 1);
        walk->sensitivity = collocation_sensitivity(problem, piece);
    }
    if (walk->kind == ETMPC_BOUND_QET && new_piece)
        add_scaled(walk->gathered, 1, piece->residual.area, NX);
    if (walk->kind == ETMPC_BOUND_QET_RUNNING && before)
        add_scaled(walk->gathered, 1, before->residual.area, NX);
    for (int i = 0; i < NX; i++)
        walk->gathered[i] += cell->jump[i] + (cell->push.transient.area[i] - cell->residual.area[i]);
    walk->steady += before ? before->pushed[NORM] * before->h : 0;
    if (isnan(walk->claim->uncertainty->lipschitz))
        walk->lipschitz = greater(walk->lipschitz, cell->lipschitz);
    walk->cell = cell;
}

static double lipschitz_bound(const Claim *claim, Tube *tube, EtmpcBound kind, bool precise)
{
    Walk walk = {.claim = claim, .kind = kind, .lipschitz = bound_lipschitz(claim, tube, -1)};
    for (int c = 0; c < tube->cells || tube_grow(claim, tube); c++) {
        enter_cell(&walk, &tube->cell[c]);
        double safe = walk.cell->t, unsafe = safe + walk.cell->h;
        if (is_quiet(&walk, unsafe))
            continue;
        const double precision = precise ? PRECISE * unsafe : ROUGH * claim->problem->timing.sample_period;
        while (unsafe - safe > precision) {
            const double middle = (safe + unsafe) / 2;
            if (is_quiet(&walk, middle))
                safe = middle;
            else
                unsafe = middle;
        }
        return safe;
    }
    return tube->end;
}

/* The bound that is known before the solve, from the tolerance. With none, the plan's largest eta stands for it. */
static double least_bound(const Claim *claim, Tube *tube)
{
    const Trajectory *trajectory = claim->trajectory;
    const Timing *timing = &claim->problem->timing;
    const double known = tube_grow_to_crossing(claim, tube);
    double xi[NX], shortest = INFINITY;
    for (int i = 0; i < NX; i++)
        xi[i] = isfinite(trajectory->allowed[i]) ? trajectory->allowed[i] : 0;
    for (int k = 0; k < trajectory->count; k++) {
        shortest = lesser(shortest, trajectory->piece[k].h);
        for (int i = 0; i < NX; i++)
            xi[i] = greater(xi[i], piece_eta(&trajectory->piece[k], i));
    }
    const double size = norm_of(&claim->problem->directions.norm, xi);
    const double left = timing->threshold - size - 2 * claim->uncertainty->noise_norm;
    const double rate =
        size / shortest + bound_lipschitz(claim, tube, known) * timing->threshold + bound_disturbance(tube, known);
    const bool only_known = isnan(tube->crossing) || claim->uncertainty->hold; /* the formula has no term for holding */
    return left > 0 && tube->cells ? lesser(left / rate, only_known ? known : timing->span) : NAN;
}

double bound_of(const Claim *claim, Tube *tube, EtmpcBound kind, bool precise)
{
    switch (kind) {
    case ETMPC_BOUND_MIN:
        return least_bound(claim, tube);
    case ETMPC_BOUND_TUBE:
        return tube_grow_to_crossing(claim, tube);
    case ETMPC_BOUND_CT: /* it rests on sampled constants, so the measured residual must bear it out */
        return lesser(lipschitz_bound(claim, tube, ETMPC_BOUND_CT, precise),
                      lipschitz_bound(claim, tube, ETMPC_BOUND_QET_RUNNING, precise));
    default:
        return lipschitz_bound(claim, tube, kind, precise);
    }
}
