/* How the receiver reads its rings. Release 0.1.0 does this the same way, except where OLD_RECEIVER says otherwise. */

byte offerHead, seenOfferTail;          /* Inbox */
bool isBacklogNext;
byte laneHead[2], seenPeerTail[2];      /* LaneRing */

#define HeadOffer offerMessage[offerHead % SLOTS]
#define FrontOf(lane) record[FirstOf(lane) + laneHead[lane]]
#define HasFront(lane) (laneHead[lane] != seenPeerTail[lane])

#define RING_LOCALS byte tail, seen, again; bool isUndecided, hasMoved

inline AdvanceOfferHead()
{
    offerHead++; hasMoved = true;
    Step(); OfferHead = offerHead
}

/* Inbox.FindOpenOffer */
inline FindOpenOffer(found)
{
    found = false;
    do
    ::  if
        ::  offerHead == seenOfferTail ->
#if defined(OLD_RECEIVER)
            Step(); seenOfferTail = OfferTail;
#elif defined(TAIL_READ_BEFORE_BACKLOG)
            Step(); seenOfferTail = OfferTail;
            Step(); isBacklogNext = Backlog;
#else
            Step(); isBacklogNext = Backlog;
            Step(); seenOfferTail = OfferTail;
#endif
            if
            :: offerHead == seenOfferTail -> break
            :: else
            fi
        ::  else
        fi;
        Step();
        if
        :: offerState[offerHead % SLOTS] == OPEN -> found = true; break
        :: else -> AdvanceOfferHead()
        fi
    od
}

/* Inbox.TryTakeOffer. The broker leaves a slot alone until the head has passed it, but for its state. */
inline TryTakeOffer()
{
    Step();
    if
    ::  offerState[offerHead % SLOTS] == OPEN ->
        offerState[offerHead % SLOTS] = TAKEN;
        Receive(HeadOffer);
        AdvanceOfferHead();
        result = TAKEN
    ::  else
    fi
}

/* LaneRing.FindFront and TryRefresh */
inline FindFront(lane)
{
    if
    ::  !HasFront(lane) ->
        Step(); tail = Tail[lane];
#ifdef CLOSING
        if
        ::  lane == 0 ->
            Step();
            if
            ::  LaneState == OPEN
            ::  else ->
                /* Lane.FindClosed. The final tail does not change once the lane is closed. */
                Step();
                isUndecided = LaneState != CLOSED && tail != laneHead[0];
                tail = (LaneState == CLOSED -> FinalTail : laneHead[0])
            fi
        ::  else
        fi;
#endif
        seenPeerTail[lane] = tail; tail = 0
    ::  else
    fi
}

/* LaneSet.FindOldest */
inline FindOldest(oldest)
{
    isUndecided = false;
    FindFront(0);
    FindFront(1);
#ifdef UNDECIDED_LANE_IS_SKIPPED
    isUndecided = false;
#endif
    if
    :: HasFront(0) && !(HasFront(1) && stampOf[FrontOf(1)] < stampOf[FrontOf(0)]) -> oldest = 0
    :: else -> oldest = (HasFront(1) -> 1 : NONE)
    fi
}

/* The start of Inbox.ChooseFromLane, which leaves the lane in `seen`. */
inline FindOldestUntilSame()
{
    FindOldest(seen);
#ifndef LANES_SCANNED_ONCE
    do
    ::  seen == NONE -> break
    ::  else ->
        FindOldest(again);
        if
        :: again == seen -> break
        :: else -> seen = again; again = 0
        fi
    od;
    again = 0
#endif
}

/* LaneLeases.CopyOut and LaneRing.Consume */
inline Consume(lane)
{
    Receive(FrontOf(lane));
    FrontOf(lane) = 0;
    laneHead[lane]++;
    result = TAKEN
}

/* Inbox.Exit, with ReportProgress and ChannelMemory.ClaimDoorbell */
inline ExitInbox()
{
    if
    ::  hasMoved ->
        hasMoved = false;
        Step();
        if
        ::  wantsProgress ->
            Step();
            if
            :: wantsProgress -> wantsProgress = false; Step(); isBrokerRung = true
            :: else
            fi
        ::  else
        fi
    ::  else
    fi
}

/* Inbox.TakeFetched */
inline TakeFetched()
{
    isFetchComplete = false;
    if
    :: fetched != NONE -> Receive(fetched); result = TAKEN
    :: else
    fi;
    fetched = 0
}
