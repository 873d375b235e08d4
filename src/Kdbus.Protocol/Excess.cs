namespace Kdbus.Protocol;

/// <summary>A size that is past its limit. The refusal that it causes says what was measured, and in which unit.</summary>
internal readonly record struct Excess(Refusal Refusal, uint Size, uint Limit)
{
    private const int KiB = 1024;

    // D-Bus peers have a limit on descriptors and limits on bytes under one refusal. Only the first can be this small.
    private const int MaxDescriptorLimit = 253;

    public bool IsKnown => Size != 0;

    /// <summary>Makes the excess of a count or a number of bytes. It is not known unless the size is past the limit.</summary>
    public static Excess Of(Refusal refusal, long size, long limit)
    {
        if (size <= limit)
            return new Excess(refusal, 0, 0);
        if (refusal is Refusal.PoolTooLarge or Refusal.QueuedMemfdsExceeded)
            (size, limit) = (((size - 1) / KiB) + 1, limit / KiB);
        return new Excess(refusal, uint.CreateSaturating(size), uint.CreateSaturating(limit));
    }

    /// <summary>Returns this if it is a cause of <paramref name="outcome"/>, and otherwise that refusal without sizes.</summary>
    public Excess For(Refusal outcome) => Refusal == outcome ? this : new Excess(outcome, 0, 0);

    /// <summary>Returns the reason as a clause that can follow "Cannot do X: ", with the sizes if they are known.</summary>
    public string Explain() => !IsKnown ? Refusal.Explain() : Refusal switch
    {
        Refusal.CommandTooLarge => Over("the command or message header with its items has", "bytes"),
        Refusal.LabelTooLong => Over("the name or description has", "bytes"),
        Refusal.BadName => Over("a well-known name has", "bytes"),
        Refusal.BadBloomParameters => Over("the bloom filter has", "bytes"),
        Refusal.PoolTooLarge => Over("the pool has", "bytes", KiB),
        Refusal.PayloadTooLarge => Over("the packet or the list of topics has", "bytes"),
        Refusal.TooManyMemfds => Over("the message has", "memfds"),
        Refusal.TooManyDescriptors => Over("the message has", "descriptors"),
        Refusal.QueueBytesExceeded =>
            $"{Over("the message with its header has", "bytes")} that the size of the receiver's pool sets",
        Refusal.QueuedMemfdsExceeded => Over("the files of the message's memfds have", "KiB"),
        Refusal.NotDBus => $"{Over("the message has", "bytes")} for D-Bus (max_message_size)",
        Refusal.TalkDenied => $"{Refusal.Explain()}, and {(this with { Refusal = Refusal.NotDBus }).Explain()}",
        Refusal.TooLargeForDBus when Limit <= MaxDescriptorLimit =>
            $"{Over("the message has", "descriptors")} for D-Bus (max_message_unix_fds)",
        Refusal.TooLargeForDBus => $"{Over("the message or its body has", "bytes")} for this D-Bus peer",
        Refusal.LargerThanSendBuffer => $"{Over("the packet has", "bytes")} that the send buffer sets",
        _ => Refusal.Explain(),
    };

    private string Over(string subject, string unit, long scale = 1) =>
        $"{subject} {(Size == uint.MaxValue ? "at least " : "")}{Size * scale} {unit}, over the limit of {Limit * scale}";
}
