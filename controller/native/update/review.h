/* Whether a plan is good as well as safe. A review takes about as long as a solve, so most warm updates have none. */
#ifndef ETMPC_UPDATE_REVIEW_H
#define ETMPC_UPDATE_REVIEW_H

#include "etmpc.h"

typedef struct {
    int wait, interval;            /* updates until the next review; and between the last two */
    int trust, distrust;           /* reviews until another start is tried for a doubt; and the wait after that */
    double usual_cost, usual_jump; /* the largest of late */

    /* Of the update in hand. */
    bool surprised; /* by the state, or by the cost */
    bool doubtful;  /* the plan is at a saddle, or ends pressed against a nonlinear constraint */
    bool reviewed, refined;
    int spreads;
} Review;

/* Notes how far the state at the takeover is from the last plan's, in the weighted norm. */
void review_begin(Review *review, double jump, double threshold);

/* Notes a warm plan's cost, beside the last plan's. */
void review_cost(Review *review, double cost, double last);

/* If a review is due, it sets the result's `cost_error`. The plan in hand must be the result, and solved. Returns
 * whether it refined the mesh. */
bool review_mesh(EtmpcSolver *solver);

/* Ends the update's review. */
void review_end(Review *review, double cost);

#endif
