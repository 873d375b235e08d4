using System.Runtime.InteropServices;
using Kdbus.Transport;

namespace Kdbus.Lanes;

/// <summary>
/// Gives up a call on a lane, so that no reply to it can come later without its sender knowing that it failed.
/// <para>
/// We tell the callee, and then check that it is not in the middle of a reply. From then on it refuses its own reply. If it has
/// turned to the broker with any reply since the call began, the broker must refuse it too. Where the callee cannot be told, the
/// broker closes the lane. The caller holds the lock of the <see cref="LaneSet"/>.
/// </para>
/// </summary>
internal sealed class Abandonment(Channel channel, Lane lane, ulong cookie, uint detoursAtStart) : IDisposable
{
    // A callee that stops writing wakes nobody, so we look again after this long.
    private const ulong CheckEveryNanoseconds = 1_000_000;

    private volatile PendingOperation? _atBroker;
    private bool _waitsForCallee;

    /// <summary>Whether its request to the broker waits for room in the submission ring. This needs no lock.</summary>
    public bool IsUnsent => _atBroker is { IsUnsent: true };

    /// <summary>When to look at it again, even without a wake-up.</summary>
    public ulong NextCheck => _atBroker is null ? Clock.Monotonic + CheckEveryNanoseconds : Clock.Never;

    public static Abandonment Begin(Channel channel, Lane lane, ulong cookie, uint detoursAtStart)
    {
        var abandonment = new Abandonment(channel, lane, cookie, detoursAtStart);
        abandonment._waitsForCallee = lane is { IsSecondRevision: true, IsOpen: true } && lane.Messages.TryPublishAbandon(cookie);
        if (!abandonment._waitsForCallee)
            abandonment.CloseLane();
        return abandonment;
    }

    /// <summary>Whether every reply that can still count has arrived, on the lane or at the broker.</summary>
    public bool IsSettled()
    {
        if (_waitsForCallee && !lane.Replies.IsPeerWriting)
        {
            _waitsForCallee = false;
            if (lane.Replies.PeerDetours != detoursAtStart)
                TellBroker(Operation.RefuseLaneReply);
        }
        return !_waitsForCallee && (_atBroker?.IsMet() ?? true);
    }

    /// <summary>Closes the lane if the callee has still not finished writing: it is stopped or hostile.</summary>
    public void StopWaitingForCallee()
    {
        if (_waitsForCallee)
            CloseLane();
        _waitsForCallee = false;
    }

    public void Dispose() => _atBroker?.Dispose();

    private void CloseLane()
    {
        lane.IsGivenUp = true;
        TellBroker(Operation.AbandonLaneCall);
    }

    private void TellBroker(Operation operation)
    {
        lane.LastRefusedCookie = Math.Max(lane.LastRefusedCookie, cookie);
        var call = new AbandonedLaneCall((ulong)lane.Index, cookie);
        _atBroker = channel.Commands.StartShared(new Submission { Operation = operation }, MemoryMarshal.AsBytes([call]));
    }
}
