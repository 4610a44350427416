/* Replays the requests of a run that etmpc recorded, and compares the plans. */
#include <math.h>
#include <stdio.h>

#include "etmpc_scenario.h"

typedef struct {
    EtmpcRequest request;
    EtmpcVerdict verdict;
    double cost, next_request;
    int probes;
    const double *times, *states; /* [probes] and [probes][states] */
} Update;

#include "recorded_updates.h"

/* Another compiler rounds otherwise, and may then refine another segment. */
static const double OF_COST = 0.02, OF_THRESHOLD = 1, OF_INTERVAL = 0.25;

static double state_at(const EtmpcResult *plan, int i, double t)
{
    const int powers = etmpc_sizes().stages + 1;
    int k = 0;
    while (k + 1 < plan->segments && plan->mesh[k + 1] <= t)
        k++;
    double value = 0;
    for (int j = powers - 1; j >= 0; j--)
        value = value * (t - plan->mesh[k]) / (plan->mesh[k + 1] - plan->mesh[k]) +
                plan->state[(k * ETMPC_STATES + i) * powers + j];
    return value;
}

/* NaN is kept. */
static double worse(double worst, double difference)
{
    return isnan(worst) || fabs(difference) <= worst ? worst : fabs(difference);
}

int main(void)
{
    const int count = sizeof UPDATES / sizeof *UPDATES;
    double cost = 0, state = 0, interval = 0, usual_cost = 1e-300;
    int verdicts = 0;
    EtmpcSolver *solver;
    if (etmpc_create(&ETMPC_SETTINGS, &solver) != ETMPC_OK)
        return 1;
    const EtmpcResult *plan = etmpc_result(solver);
    for (const Update *update = UPDATES; update < UPDATES + count; update++) {
        if (etmpc_update(solver, &update->request) != ETMPC_OK || plan->finding.verdict != update->verdict) {
            verdicts++;
            continue;
        }
        usual_cost = worse(usual_cost, update->cost);
        cost = worse(cost, (plan->cost - update->cost) / usual_cost);
        interval = worse(interval, plan->next_request / update->next_request - 1);
        for (int n = 0; n < update->probes * ETMPC_STATES; n++) {
            const double error = state_at(plan, n % ETMPC_STATES, update->times[n / ETMPC_STATES]) - update->states[n];
            state = worse(state, error * ETMPC_SETTINGS.scales[n % ETMPC_STATES] / ETMPC_SETTINGS.threshold);
        }
    }
    etmpc_destroy(solver);
    printf("updates %d\nother_verdicts %d\ncost %g\nstate %g\ninterval %g\n", count, verdicts, cost, state, interval);
    return !(verdicts == 0 && cost <= OF_COST && state <= OF_THRESHOLD && interval <= OF_INTERVAL);
}
