using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Kdbus.Transport;

namespace Kdbus.Sending;

/// <summary>How many messages went into the ring. If none did: why the first never can, or else what to wait for.</summary>
internal readonly record struct Submitted(int Count, Refusal Refusal, SubmissionSpace Space = default);

/// <summary>Puts messages into the submission ring, as many as there is room for, and never waits.</summary>
internal sealed class Submitter(Channel channel)
{
    private readonly SubmissionQueue _queue = channel.Submissions;

    /// <summary>Submits from the message at <paramref name="first"/> on. One that needs an attachment goes alone.</summary>
    public Submitted TrySubmit(in Envelope envelope, in Outgoing outgoing, int first, uint tag, bool attest)
    {
        Payload payload = outgoing[first];
        MessageSize size = MessageWriter.Measure(envelope, payload);
        if (channel.IsClosed || size.Refusal != Refusal.None)
            return new Submitted(0, channel.IsClosed ? Refusal.Disconnected : size.Refusal);

        var submission = new Submission
        {
            Operation = Operation.Command,
            Command = Command.Send,
            Tag = tag,
            Flags = tag == CompletionQueue.PostedTag ? SubmissionFlags.Posted
                : envelope.WaitsForRoom ? SubmissionFlags.WaitForRoom
                : SubmissionFlags.None,
        };
        if (envelope.IsLaneReply)
            submission.Flags |= SubmissionFlags.LaneReply;
        return attest || size.DescriptorCount > 0
            ? SubmitAttached(submission, envelope, payload, first, size)
            : SubmitChain(submission, envelope, outgoing, first);
    }

    private Submitted SubmitChain(Submission submission, in Envelope envelope, in Outgoing outgoing, int first)
    {
        lock (_queue.Lock)
        {
            _queue.Begin();
            int next = first;
            try
            {
                for (; next < outgoing.Count; next++)
                {
                    Payload payload = outgoing[next];
                    MessageSize size = MessageWriter.Measure(envelope, payload);
                    if (size.Refusal != Refusal.None || !TryAppend(submission, envelope, payload, next, size))
                        break;
                }
            }
            catch (Exception) when (next > first)
            {
                // The memory of a payload was disposed. The chain ends before it, and the next attempt throws with nothing
                // in flight.
            }
            if (next > first)
                _queue.Commit();
            return new Submitted(next - first, Refusal.None, _queue.Space);
        }
    }

    private Submitted SubmitAttached(
        Submission submission, in Envelope envelope, in Payload payload, int index, in MessageSize size)
    {
        BorrowedHandles handles = default;
        try
        {
            foreach (SafeHandle handle in envelope.Descriptors ?? [])
                handles.Add(handle);
            foreach (ref readonly PayloadPart part in payload.Parts)
            {
                if (part is { File: not null, Length: > 0 })
                    handles.Add(part.File);
            }

            ReadOnlySpan<Descriptor> descriptors = handles.CopyTo(stackalloc Descriptor[handles.Count]);
            lock (_queue.Lock)
            {
                _queue.Begin();
                if (!TryAppend(submission, envelope, payload, index, size))
                    return new Submitted(0, Refusal.None, _queue.Space);
                _queue.CommitAttached(descriptors);
                return new Submitted(1, Refusal.None);
            }
        }
        finally
        {
            handles.Dispose();
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private bool TryAppend(Submission submission, in Envelope envelope, in Payload payload, int index, in MessageSize size)
    {
        if (!_queue.TryReserve(size.Total, out int address))
            return false;
        MessageWriter.Write(channel.Memory.Mapping, address, size, envelope, envelope.Header.Cookie + (ulong)index, payload);
        submission.Address = (ulong)address;
        _queue.Append(submission);
        return true;
    }
}
