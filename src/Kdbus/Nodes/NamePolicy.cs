namespace Kdbus;

/// <summary>Who may see, talk to or own a name.</summary>
/// <param name="Name">A well-known name. A last element of <c>*</c> stands for any one element.</param>
/// <param name="Grants">What is allowed. The highest level that applies to a peer counts.</param>
public sealed record NamePolicy(string Name, params IReadOnlyList<PolicyGrant> Grants)
{
    internal void WriteTo(ItemBuffer command)
    {
        command.AddText(ItemType.Name, Name);
        foreach (PolicyGrant grant in Grants)
            command.Add(ItemType.PolicyGrant, grant);
    }
}
