namespace Kdbus.Protocol.Native;

/// <summary>The layout of a channel: the memfd that a client and the broker both write.</summary>
internal static class ChannelLayout
{
    public const int SubmissionSlots = 256;
    public const int CompletionSlots = 512;
    public const int OfferSlots = 512;
    public const int ReleaseSlots = 1024;

    /// <summary>
    /// The most operations that a client may wait for at once. With one failure for each posted submission, their
    /// completions just fill the completion ring.
    /// </summary>
    public const int PendingOperations = CompletionSlots - SubmissionSlots;

    /// <summary>The most descriptors in one attachment: memfds, descriptors and a cancel descriptor.</summary>
    public const int AttachedDescriptors = AbiLimits.MemfdsPerMessage + AbiLimits.DescriptorsPerMessage + 1;

    /// <summary>How many slots ahead a consumer prefetches the data that they point to.</summary>
    public const uint PrefetchDistance = 4;

    public const int Submissions = 4096;
    public const int Completions = Submissions + (SubmissionSlots * 32);
    public const int Offers = Completions + (CompletionSlots * 32);
    public const int Releases = Offers + (OfferSlots * 32);

    /// <summary>The start of the data area. The client lays out commands and payloads there as it likes.</summary>
    public const int Data = Releases + (ReleaseSlots * sizeof(ulong));

    /// <summary>Where the data area ends for a client of <see cref="LaneRevision.Second"/>, and its lane slots begin.</summary>
    public const int LaneSlots = Size - (LaneLayout.Slots * 64);

    public const int Size = 4 * 1024 * 1024;

    public static int SubmissionAt(uint position) => Submissions + ((int)(position % SubmissionSlots) * 32);

    public static int CompletionAt(uint position) => Completions + ((int)(position % CompletionSlots) * 32);

    public static int OfferAt(uint position) => Offers + ((int)(position % OfferSlots) * 32);

    public static int ReleaseAt(uint position) => Releases + ((int)(position % ReleaseSlots) * sizeof(ulong));

    /// <summary>Returns the wake-up bit for the completion of a tag.</summary>
    public static WakeReasons WakeReasonOf(uint tag) => (WakeReasons)(4u << (int)(tag % 30));
}
