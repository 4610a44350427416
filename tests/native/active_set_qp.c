/* Poses a QP in HPIPM's form, as the backend does, and gives it to the active set. */
#include <stdlib.h>
#include <string.h>

#include "acados/active_set.h"
#include "hpipm_d_ocp_qp_sol.h"

typedef struct {
    double hessian[NW][NW], gradient[NW];
    double next_by_w[NX][NW], next[NX];
    double rows[NROW][NW], lower[NV + NROW], upper[NV + NROW], penalty[NROW];
} Given;

const int SIZES[] = {NX, NV, NROW};

static void pose(struct d_ocp_qp *qp, int k, const Given *given)
{
    const bool last = k == qp->dim->N;
    const int first = last ? NV : 0;
    for (int j = first; j < NW; j++) {
        qp->rqz[k].pa[j - first] = given->gradient[j];
        for (int i = first; i < NW; i++)
            BLASFEO_DMATEL(&qp->RSQrq[k], i - first, j - first) = given->hessian[i][j];
        for (int i = 0; i < NX && !last; i++)
            BLASFEO_DMATEL(&qp->BAbt[k], j, i) = given->next_by_w[i][j];
        for (int r = 0; r < NROW && !last; r++)
            BLASFEO_DMATEL(&qp->DCt[k], j, r) = given->rows[r][j];
    }
    for (int c = 0; c < NV + NROW && !last; c++) {
        qp->d[k].pa[c] = given->lower[c];
        qp->d[k].pa[NV + NROW + c] = -given->upper[c];
    }
    if (last)
        return;
    memcpy(qp->b[k].pa, given->next, sizeof given->next);
    memcpy(qp->rqz[k].pa + NW, given->penalty, sizeof given->penalty);
}

/* `active` comes in as the guess. The end node has no controls and no rows. */
bool solve_qp(int count, const Given *given, signed char (*active)[NV + NROW], double (*w)[NW],
              double (*multiplier)[NV + NROW])
{
    struct d_ocp_qp_dim dims;
    struct d_ocp_qp qp;
    struct d_ocp_qp_sol out;
    void *memory[3] = {calloc(1, d_ocp_qp_dim_memsize(count))};
    d_ocp_qp_dim_create(count, &dims, memory[0]);
    for (int k = 0; k <= count; k++)
        d_ocp_qp_dim_set_nx(k, NX, &dims);
    for (int k = 0; k < count; k++) {
        d_ocp_qp_dim_set_nu(k, NV, &dims);
        d_ocp_qp_dim_set_nbu(k, NV, &dims);
        d_ocp_qp_dim_set_ng(k, NROW, &dims);
        d_ocp_qp_dim_set_nsg(k, NROW, &dims);
    }
    d_ocp_qp_create(&dims, &qp, memory[1] = calloc(1, d_ocp_qp_memsize(&dims)));
    d_ocp_qp_sol_create(&dims, &out, memory[2] = calloc(1, d_ocp_qp_sol_memsize(&dims)));
    ActiveStage *stages = calloc(count + 1, sizeof *stages);
    for (int k = 0; k <= count; k++) {
        pose(&qp, k, &given[k]);
        if (k < count)
            memcpy(stages[k].active, active[k], sizeof active[k]);
    }
    ActiveSet *set = active_set_create(&dims);
    const bool solved = active_set_solve(set, &qp, &out, stages, &(int){1000});
    for (int k = 0; k < count; k++) {
        memcpy(w[k], out.ux[k].pa, sizeof w[k]);
        memcpy(active[k], stages[k].active, sizeof active[k]);
        memcpy(multiplier[k], stages[k].multiplier, sizeof multiplier[k]);
    }
    active_set_destroy(set);
    free(stages);
    for (int i = 0; i < 3; i++)
        free(memory[i]);
    return solved;
}
