/* Makes the first plan of a run, and prints how it begins. */
#include <math.h>
#include <stdio.h>

#include "etmpc_scenario.h"

enum { MOST_STAGES = 3 };

int main(void)
{
    EtmpcSolver *solver;
    EtmpcStatus status = etmpc_create(&ETMPC_SETTINGS, &solver);

    /* A request states what acts until its plan takes over. Here that is the fallback, as one constant piece. */
    const EtmpcSizes sizes = etmpc_sizes();
    const double mesh[] = {0, ETMPC_SETTINGS.delay};
    double input[(ETMPC_INPUTS + 1) * MOST_STAGES] = {0};
    for (int u = 0; u < ETMPC_INPUTS; u++)
        input[u * sizes.stages] = ETMPC_SCENARIO.fallback[u];
    const EtmpcRequest request = {.time = 0,
                                  .time_limit = INFINITY,
                                  .measurement = ETMPC_SCENARIO.initial_state,
                                  .pieces = ETMPC_SETTINGS.delay > 0,
                                  .mesh = mesh,
                                  .input = input,
                                  .applied = ETMPC_SCENARIO.fallback};
    if (status == ETMPC_OK)
        status = etmpc_update(solver, &request);
    if (status != ETMPC_OK || etmpc_result(solver)->finding.verdict == ETMPC_NO_PLAN) {
        fprintf(stderr, "no plan: %s\n", etmpc_status_text(status));
        etmpc_destroy(solver);
        return 1;
    }

    const EtmpcResult *plan = etmpc_result(solver);
    printf("%s: %s, cost %g, next request within %g s\n", ETMPC_SCENARIO.name,
           plan->finding.verdict == ETMPC_CERTIFIED ? "certified" : "not certified", plan->cost, plan->next_request);
    for (int u = 0; u < ETMPC_INPUTS; u++)
        printf("%s starts at %g\n", ETMPC_SCENARIO.inputs[u],
               plan->input[(plan->first * sizes.inputs + u) * sizes.stages]);
    etmpc_destroy(solver);
    return 0;
}
