#include "acados/callbacks.h"

#include "acados/ocp_nlp/ocp_nlp_constraints_bgh.h"
#include "acados/ocp_nlp/ocp_nlp_cost_external.h"
#include "acados/ocp_nlp/ocp_nlp_dynamics_disc.h"

static const double NOTHING[NW];

static inline Role role_of(const Callback *self)
{
    return self->k < 0 ? (Role){SEGMENT, self->posed->nlp->count} : self->posed->role[self->k];
}

/* The NLP's stage behind a callback, or -1 if there is none. */
static inline int stage_of(const Callback *self) { return role_of(self).kind == SEGMENT ? role_of(self).k : -1; }

/* Writes a derivative by w, from its entry `first` on, as a column in nominal units. */
static inline void give_column(const Nlp *nlp, const double *by_w, double scale, int first, struct blasfeo_dmat *matrix,
                               int column)
{
    for (int j = first; j < NW; j += D_PS) {
        double *restrict panel = &BLASFEO_DMATEL(matrix, j - first, column);
        for (int i = 0; i < D_PS && j + i < NW; i++)
            panel[i] = by_w[place(j + i)] * nlp->variables.unit[place(j + i)] * scale;
    }
}

static void give_dynamics(void *self, ext_fun_arg_t *in_types, void **in, ext_fun_arg_t *out_types, void **out)
{
    (void)in_types, (void)out_types;
    const Nlp *nlp = ((Callback *)self)->posed->nlp;
    const int k = stage_of(self);
    const struct blasfeo_dvec_args *x = in[0], *value = out[0];
    struct blasfeo_dmat *jacobian = ((struct blasfeo_dmat_args *)out[1])->A;
    for (int i = 0; i < NX; i++) {
        const double inverse = 1 / nlp->problem->nominal[i];
        value->x->pa[value->xi + i] = k < 0 ? x->x->pa[x->xi + i] : nlp->stage[k].next[i] * inverse;
        give_column(nlp, k < 0 ? NOTHING : nlp->stage[k].next_by_w[i], inverse, 0, jacobian, i);
        if (k < 0)
            BLASFEO_DMATEL(jacobian, QP_CONTROLS + i, i) = 1;
    }
    for (int c = 0; c < NCARRIED; c++) {
        const Role role = role_of(self);
        const int u = carried_input(c), i = NX + c;
        const int source = k >= 0 ? NV - NU + u : is_idle(role, u) ? u : NU + u;
        value->x->pa[value->xi + i] = nlp->segment[role.k].w[k >= 0 ? source : u] / nlp->variables.unit[u];
        for (int j = 0; j < NW; j++)
            BLASFEO_DMATEL(jacobian, j, i) = place(j) == source;
    }
}

static inline void give_quadratic(const Nlp *nlp, const Stage *stage, int first, double *gradient,
                                  struct blasfeo_dmat *hessian)
{
    const double inverse = 1 / nlp->cost_unit;
    for (int j = first; j < NW; j++) {
        const double scale = nlp->variables.unit[place(j)] * inverse;
        gradient[j - first] = stage->gradient[place(j)] * scale;
        give_column(nlp, stage->hessian[place(j)], scale, first, hessian, j - first);
        BLASFEO_DMATEL(hessian, j - first, j - first) += nlp->damping;
    }
}

static void give_cost(void *self, ext_fun_arg_t *in_types, void **in, ext_fun_arg_t *out_types, void **out)
{
    (void)in_types, (void)in, (void)out_types;
    const Nlp *nlp = ((Callback *)self)->posed->nlp;
    const int k = stage_of(self);
    double *gradient = ((struct blasfeo_dvec *)out[1])->pa;
    struct blasfeo_dmat *hessian = out[2];
    *(double *)out[0] = 0; /* acados reads the value only in its own line search */
    if (k == nlp->count)
        give_quadratic(nlp, &nlp->stage[k], QP_CONTROLS, gradient, hessian);
    else if (k >= 0)
        give_quadratic(nlp, &nlp->stage[k], 0, gradient, hessian);
    for (int j = 0; k < 0 && j < NW; j++) {
        gradient[j] = 0;
        give_column(nlp, NOTHING, 0, 0, hessian, j);
        BLASFEO_DMATEL(hessian, j, j) = j < QP_CONTROLS && is_idle(role_of(self), j);
    }
}

static void give_rows(void *self, ext_fun_arg_t *in_types, void **in, ext_fun_arg_t *out_types, void **out)
{
    (void)in_types, (void)in, (void)out_types;
    const Nlp *nlp = ((Callback *)self)->posed->nlp;
    const int k = stage_of(self);
    const struct blasfeo_dvec_args *value = out[0];
    struct blasfeo_dmat *jacobian = ((struct blasfeo_dmat_args *)out[1])->A;
    for (int r = 0; r < nlp_rows(nlp, k); r++) {
        const double inverse = 1 / nlp_row_unit(nlp, k, r);
        value->x->pa[value->xi + r] = k < 0 ? 0 : nlp->stage[k].local_row[r] * inverse;
        if (k == nlp->count)
            give_column(nlp, nlp->stage[k].row_by_w[r], inverse, QP_CONTROLS, jacobian, r);
        else
            give_column(nlp, k < 0 ? NOTHING : nlp->stage[k].row_by_w[r], inverse, 0, jacobian, r);
    }
}

Callbacks callbacks_for(const Posed *posed, int k)
{
    return (Callbacks){{{give_dynamics}, posed, k}, {{give_cost}, posed, k}, {{give_rows}, posed, k}};
}

void callbacks_bind(Callbacks *callbacks, const ocp_nlp_in *in, int k, int stages)
{
    if (k < stages)
        ((ocp_nlp_dynamics_disc_model *)in->dynamics[k])->disc_dyn_fun_jac = &callbacks->dynamics.base;
    ((ocp_nlp_cost_external_model *)in->cost[k])->ext_cost_fun_jac_hess = &callbacks->cost.base;
    ((ocp_nlp_constraints_bgh_model *)in->constraints[k])->nl_constr_h_fun_jac = &callbacks->rows.base;
}
