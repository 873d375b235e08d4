/*
 * Giving up a call on a lane. The callee has received the call, and replies on the lane or through the broker, which may hand the
 * reply back once to be repeated. Another of its threads reads the lane. The caller gives the call up at any time.
 *
 * Checked: a reply is received once if its sender was told that it was sent, and never otherwise. Giving up ends.
 *
 * These add to what can happen:
 *   CLOSING  The broker closes the lane by itself. Here both ends share one word for its state; LaneClosing.pml has both.
 *   RETRY    The caller calls again with the same cookie, and must get an answer. As on the bus, that may be the first reply.
 */

#include "Shared/Basics.pml"

mtype = { OPEN, IS_CLOSING, CLOSED, CALL, ABANDON, REFUSE, SENT, FAILED, REPEAT, ANSWERED, CANCELED };

/* The replies to the first call and to the retry. Sets of them are bit masks. */
#define FIRST 1
#define SECOND 2

/* The caller's messages, which begin after the first call, and the callee's replies. */
mtype record[2];
byte Tail, AbandonEnd, FinalTail = NONE;
byte replyRecord[2];
byte ReplyTail, Detours, FinalReplyTail = NONE;
bool IsWriting;
mtype LaneState = OPEN;

/* The submissions and their outcomes. The other models check their way, and that of a held reply. */
mtype request, outcome;
byte submittedReply;
bool answersLaneCall;

/* The broker */
bool isAbandoned, hasWindow;            /* LaneEnd.AbandonedCalls, and the ReplyTable */
byte heldReplies;

/* The callee */
bool lanesLock;
byte head, scanEnd, seenTail, seenAbandonEnd;   /* LaneRing */
bool isOwed = true, isClaimOut;                 /* OwedReplies._owed and _claimed */
bool hasRetry;

/* What the checks know. */
byte sent, received;
bool hasRetried, isRetryOnLane, isRetryAnswered;
hidden byte receivedExactlyIfSent, retryIsAnswered, givingUpEnds;

inline Receive(replies)
{
    Check(receivedExactlyIfSent, (received & replies) == 0);
    received = received | replies
}

/* LaneRing.TryPublish, with Lane.SettleOwnTails */
inline TryPublish(ownTail, finalTail)
{
    Step(); ownTail++;
    Step();
    if
    :: LaneState == OPEN -> isSent = true
    :: else -> Step(); finalTail = (finalTail == NONE -> ownTail : finalTail); isSent = finalTail == ownTail
    fi
}

/* LaneRing.TryRefresh. The final tail does not change once the lane is closed. */
inline TryRefresh(peerTail, finalTail, seen)
{
    Step(); tail = peerTail;
    Step();
#ifdef CLOSED_LANE_STAYS_UNDECIDED
    isUndecided = LaneState != OPEN && tail != seen;
#else
    isUndecided = LaneState == IS_CLOSING && tail != seen;
#endif
    seen = (LaneState == OPEN -> tail : (LaneState == CLOSED -> finalTail : seen));
    tail = 0
}

#include "Abandonment/Caller.pml"
#include "Abandonment/Callee.pml"

/* LaneGrant.Close */
inline Close()
{
    if
    ::  LaneState == OPEN ->
        Step(); LaneState = IS_CLOSING;
        Step(); tail = Tail;
        Step(); FinalTail = (FinalTail == NONE -> tail : FinalTail);
        Step(); tail = ReplyTail;
        Step(); FinalReplyTail = (FinalReplyTail == NONE -> tail : FinalReplyTail); tail = 0;
        Step(); LaneState = CLOSED
    ::  else
    fi
}

/* ReplyRouter.FindCall, with ClientLanes.FindReplyToken and TryHoldReply */
inline RouteReply()
{
    if
    :: answersLaneCall && !isAbandoned -> heldReplies = heldReplies | submittedReply; outcome = SENT
    :: !(answersLaneCall && !isAbandoned) && hasWindow ->
        hasWindow = false; isRetryAnswered = true; Receive(submittedReply); outcome = SENT
    :: else -> outcome = FAILED
    fi
}

active proctype Broker()
{
    byte tail;
    bool hasHandedBack;
    atomic {
        do
        ::  Step();
            if
            ::  request == ABANDON -> isAbandoned = true; Close(); Step(); request = 0      /* ClientLanes.Run */
            ::  request == REFUSE -> isAbandoned = true; request = 0
            ::  request == CALL -> hasWindow = true; hasRetry = true; request = 0
            ::  submittedReply != 0 ->
                if
                :: RouteReply()
                :: !hasHandedBack -> hasHandedBack = true; outcome = REPEAT
                fi;
                submittedReply = 0; answersLaneCall = false
#ifdef CLOSING
            ::  LaneState == OPEN -> Close()
#endif
            fi
        od
    }
}

active proctype AtRest()
{
    atomic {
        timeout && !isRetryOnLane ->
        Check(receivedExactlyIfSent, received == sent);
        Check(retryIsAnswered, isRetryAnswered || !hasRetried)
    }
}
