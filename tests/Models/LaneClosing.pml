/*
 * Closing a lane. A producer sends records on either track and a consumer reads them, while the broker closes the lane.
 * OLD_PRODUCER, OLD_CONSUMER and OLD_BROKER put that party at release 0.1.0.
 *
 * Checked: a record is received exactly once if TryPublish said that it was sent, and never otherwise. A consumer that finds a
 * track empty, and not undecided, has missed no send that had ended. No send that begins after Close takes the lane. A client
 * that waits for the broker shows as a cycle.
 */

#include "Shared/Basics.pml"

#ifndef RECORDS
#define RECORDS 3
#endif

/* The ends */
#define PRODUCER 0
#define CONSUMER 1

/* LaneState */
#define OPEN 0
#define CLOSING 1
#define CLOSED 2

/* LaneTails, as the one word that is compared and swapped. */
#define Tails(messages, replies) ((messages) | ((replies) << 4))
#define TailOf(tails, track) (((tails) >> (4 * (track))) & 15)
#define UNDECIDED 255

byte LaneState[2];                  /* LaneSlot.State, by end */
byte PeerFinalTails;            /* In the consumer's slot */
#ifdef OLD_BROKER
byte OwnFinalTails;             /* In the producer's slot */
#else
byte OwnFinalTails = UNDECIDED;
#endif
byte Tail[2];                   /* TrackHeader.Tail of the producer, by track */

byte sent[2], received[2];      /* By track. A record's number is its position. */
bool hasCloseReturned, isProducerDone, isRetired;
hidden byte receivedExactlyIfSent, noEndedSendIsMissed, closedLaneIsUnused, everyoneFinishes;

/* LaneTails.ProposeAsFinal */
inline ProposeAsFinal(tails)
{
#ifdef PROPOSAL_OVERWRITES
    Step(); OwnFinalTails = tails
#else
    Step(); OwnFinalTails = (OwnFinalTails == UNDECIDED -> tails : OwnFinalTails); tails = OwnFinalTails
#endif
}

/* Lane.HasBegunToClose */
inline HasBegunToClose(end)
{
    if
    :: isClosed -> isClosing = true
    :: else -> Step(); isClosing = LaneState[end] >= CLOSING
    fi
}

/* Lane.FindClosed. Of the slot that it keeps, each end needs one word. */
inline FindClosed(end, word)
{
    if
    ::  !isClosed ->
        Step();
        if
        :: LaneState[end] == CLOSED -> Step(); final = word; isClosed = true
        :: else
        fi
    ::  else
    fi
}

/* Lane.FindClosing of release 0.1.0 */
inline FindClosing(end, word)
{
    HasBegunToClose(end);
    do
    :: isClosing && !isClosed -> FindClosed(end, word)
    :: else -> break
    od
}

/* Lane.SettleOwnTails */
inline SettleOwnTails()
{
#ifdef OLD_BROKER
    do
    :: !isClosed -> FindClosed(PRODUCER, OwnFinalTails)
    :: else -> break
    od
#else
    final = Tails(Tail[0], Tail[1]);
    ProposeAsFinal(final)
#endif
}

/* LaneRing.TryPublish, without the wake-up. */
inline TryPublish(isSent)
{
    before = Tail[track];
    Step(); Tail[track]++;
#ifdef OLD_PRODUCER
    FindClosing(PRODUCER, OwnFinalTails);
#else
    HasBegunToClose(PRODUCER);
    if
    :: isClosing -> SettleOwnTails()
    :: else
    fi;
#endif
    isSent = !(isClosing && TailOf(final, track) == before)
}

/* LaneSender.TrySend, TryCall and TryReply, each under the lock of the lanes. */
active proctype Producer()
{
    byte track, before, final;
    bool isClosing, isClosed, wasSent, isLate;
    atomic {
        do
        ::  Tail[0] + Tail[1] < RECORDS ->
            Step(); isLate = hasCloseReturned;

            /* Lane.IsOpen. What the lane declines goes through the broker. */
            Step();
            if
            :: isClosed || LaneState[PRODUCER] != OPEN -> break
            :: else
            fi;
            if
            :: track = 0
            :: track = 1
            fi;
            TryPublish(wasSent);
            Check(closedLaneIsUnused, !(wasSent && isLate));
            sent[track] = sent[track] + wasSent;
            track = 0; before = 0; wasSent = false
        ::  break
        od;
        isProducerDone = true
    }
}

/* LaneRing.TryRefresh */
inline TryRefresh()
{
#if defined(OLD_CONSUMER)
    Step(); tail = Tail[track];
    FindClosing(CONSUMER, PeerFinalTails);
#elif defined(STATE_READ_BEFORE_TAIL)
    HasBegunToClose(CONSUMER);
    Step(); tail = Tail[track];
#else
    Step(); tail = Tail[track];
    HasBegunToClose(CONSUMER);
#endif
    if
    ::  !isClosing -> seenPeerTail[track] = tail
    ::  else ->
        FindClosed(CONSUMER, PeerFinalTails);
#ifndef CLOSING_LOOKS_EMPTY
        isUndecided = !isClosed && tail != received[track];
#endif
        seenPeerTail[track] = (isClosed -> TailOf(final, track) : seenPeerTail[track])
    fi;
    tail = 0; isClosing = false
}

/* LaneRing.FindFront, and Consume if it finds one. The head is the count of what was received. */
inline TryReceive()
{
    if
    :: received[track] == seenPeerTail[track] -> Step(); endedBefore = sent[track]; TryRefresh()
    :: else
    fi;
    isFound = received[track] != seenPeerTail[track];
    Check(noEndedSendIsMissed, isFound || isUndecided || received[track] >= endedBefore);
    received[track] = received[track] + isFound;
    Check(receivedExactlyIfSent, received[track] <= Tail[track]);
    endedBefore = 0; isUndecided = false
}

active proctype Consumer()
{
    byte track, tail, final, endedBefore, seenPeerTail[2], emptyLooks;
    bool isClosing, isClosed, isUndecided, isFound;
    atomic {
        /* It looks at any time. Looks that find nothing are counted, so that they make no cycle. */
        do
        ::  emptyLooks < 2 ->
            if
            :: track = 0
            :: track = 1
            fi;
            TryReceive();
            emptyLooks = emptyLooks + !isFound;
            track = 0; isFound = false
        ::  break
        od;
        emptyLooks = 0;

        /* LaneMaintenance.TryRetire keeps a closed lane until it is empty and its calls have ended. */
        Step(); LaneState[CONSUMER] == CLOSED;
        FindClosed(CONSUMER, PeerFinalTails);
        do
        :: track < 2 -> TryReceive(); track = track + !isFound
        :: else -> break
        od;
        isRetired = true
    }
}

/* LaneGrant.Enter */
inline EnterState(state)
{
    Step(); LaneState[first] = state;
    Step(); LaneState[1 - first] = state
}

/* LaneGrant.Close. The other direction is the same with the ends exchanged, so either may be the first. */
active proctype Broker()
{
    byte first, tails;
    atomic {
        if
        :: first = PRODUCER
        :: first = CONSUMER
        fi;
#ifndef TAILS_READ_BEFORE_CLOSING
        EnterState(CLOSING);
#endif

        /* LaneEnd.Tails */
        Step(); tails = Tail[0];
        Step(); tails = Tails(tails, Tail[1]);
#ifdef TAILS_READ_BEFORE_CLOSING
        EnterState(CLOSING);
#endif
#ifdef OLD_BROKER
        Step(); OwnFinalTails = tails;
#else
        ProposeAsFinal(tails);
#endif
        Step(); PeerFinalTails = tails; tails = 0;
        EnterState(CLOSED);
        hasCloseReturned = true
    }
}

active proctype AtRest()
{
    atomic {
        timeout;
        Check(everyoneFinishes, isProducerDone && isRetired);
        Check(receivedExactlyIfSent, received[0] == sent[0] && received[1] == sent[1])
    }
}
