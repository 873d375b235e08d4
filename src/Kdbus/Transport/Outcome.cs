namespace Kdbus.Transport;

/// <summary>The result of an operation, with the descriptors that it brought.</summary>
internal readonly record struct Outcome(Completion Completion, SafeFileHandle[]? Handles = null)
{
    public Refusal Refusal => Completion.Refusal;

    public static Outcome Of(Refusal refusal) => new(new Completion { Refusal = refusal });

    public static Outcome Of(Excess excess) => new(default(Completion).RefusedFor(excess));

    public bool Has(CompletionFlags flag) => (Completion.Flags & flag) != 0;
}
