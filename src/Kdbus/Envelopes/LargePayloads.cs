using System.Runtime.CompilerServices;

namespace Kdbus.Envelopes;

/// <summary>
/// The sealed memfds that replace those payloads of a send that are too large to be copied. Each run of bytes and zeroes becomes
/// one memfd.
/// </summary>
internal sealed class LargePayloads : IDisposable
{
    /// <summary>The most bytes and zeroes that one payload may have, which is what its receiver can read as one span.</summary>
    public const int Limit = int.MaxValue;

    private readonly Dictionary<int, PayloadPart[]> _parts = [];
    private readonly List<SafeFileHandle> _memfds = [];

    /// <summary>
    /// Moves the payloads that are too large into memfds. Returns null if there are none, and always for AF_BUS packets. It
    /// throws before it copies anything if the send is past a limit.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static LargePayloads? For(in Envelope envelope, in Outgoing outgoing)
    {
        int room = envelope.MaxCopiedLength - (envelope.Topics?.Length ?? 0);
        for (int i = 0; i < outgoing.Count; i++)
        {
            if (InlineLength(outgoing[i]) > room)
                return Create(envelope, outgoing, room);
        }
        if (SendLimits.MayBeExceeded(envelope, outgoing[0]))
            SendLimits.Require(envelope, outgoing[0], isLarge: false);
        return null;
    }

    public PayloadPart[]? PartsFor(int index) => _parts.GetValueOrDefault(index);

    public void Dispose() => _memfds.ForEach(memfd => memfd.Dispose());

    private static LargePayloads? Create(in Envelope envelope, in Outgoing outgoing, int room)
    {
        // A batch is sent up to the message that fails, so only its first is checked here.
        Int128 first = InlineLength(outgoing[0]);
        if (first <= Limit)
            SendLimits.Require(envelope, outgoing[0], isLarge: first > room && !envelope.IsPacket);
        if (envelope.IsPacket)
            return null;

        var large = new LargePayloads();
        try
        {
            for (int i = 0; i < outgoing.Count; i++)
            {
                Int128 length = InlineLength(outgoing[i]);
                if (length > Limit)
                    throw new BusException(envelope.Action, Errno.EMSGSIZE, $"its {length} bytes are over the limit of {Limit}");
                if (length > room)
                    large._parts[i] = large.Convert(outgoing[i]);
            }
            return large;
        }
        catch
        {
            large.Dispose();
            throw;
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Int128 InlineLength(in Payload payload)
    {
        Int128 length = payload.Bytes.Length;
        foreach (ref readonly PayloadPart part in payload.Parts)
            length += part.Kind == PayloadPartKind.Memfd ? 0 : part.Length;
        return length;
    }

    private PayloadPart[] Convert(in Payload payload)
    {
        if (payload.Parts.IsEmpty)
            return [Keep(SealedMemfd.Create(payload.Bytes))];

        List<PayloadPart> converted = [];
        for (ReadOnlySpan<PayloadPart> rest = payload.Parts; !rest.IsEmpty;)
        {
            int run = 0;
            while (run < rest.Length && rest[run].Kind != PayloadPartKind.Memfd)
                run++;
            converted.Add(run == 0 ? rest[0] : Keep(SealedMemfd.Join(rest[..run])));
            rest = rest[Math.Max(run, 1)..];
        }
        return [.. converted];
    }

    private PayloadPart Keep(SafeFileHandle memfd)
    {
        _memfds.Add(memfd);
        return PayloadPart.Memfd(memfd);
    }
}
