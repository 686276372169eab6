import { type CallExpression, Node, SyntaxKind, type Symbol as TypeSymbol } from "ts-morph";

function targetOf(node: Node): TypeSymbol | undefined {
  const symbol = node.getSymbol();
  return symbol?.getAliasedSymbol() ?? symbol;
}

/** The function's own name, whatever it was imported as. */
export function calleeOf(call: CallExpression): string | undefined {
  return targetOf(call.getExpression())?.getName();
}

export function declarationsOf(node: Node | undefined): Node[] {
  return (node && targetOf(node)?.getDeclarations()) ?? [];
}

/** The expression behind a constant's name. */
function expressionOf(node: Node | undefined, depth: number = 0): Node | undefined {
  if (Node.isAsExpression(node) || Node.isSatisfiesExpression(node) || Node.isParenthesizedExpression(node))
    return expressionOf(node.getExpression(), depth);
  if (depth > 20 || !(Node.isIdentifier(node) || Node.isPropertyAccessExpression(node))) return node;
  const declaration = declarationsOf(node).find((each) => Node.isVariableDeclaration(each));
  return declaration === undefined ? node : expressionOf(declaration.getInitializer(), depth + 1);
}

/** The value of an expression that is made of literals. Any other part is undefined, as is a list unless asked for. */
export function literalOf(given: Node | undefined, lists?: "with lists"): unknown {
  const node = expressionOf(given);
  if (Node.isStringLiteral(node) || Node.isNoSubstitutionTemplateLiteral(node) || Node.isNumericLiteral(node))
    return node.getLiteralValue();
  if (node?.isKind(SyntaxKind.TrueKeyword)) return true;
  if (lists && Node.isArrayLiteralExpression(node)) return node.getElements().map((item) => literalOf(item, lists));
  if (!Node.isObjectLiteralExpression(node)) return undefined;
  const entries = node.getProperties().flatMap((property): [string, unknown][] => {
    if (Node.isSpreadAssignment(property)) return Object.entries(literalOf(property.getExpression(), lists) ?? {});
    const value = Node.isPropertyAssignment(property)
      ? property.getInitializer()
      : property
          .asKind(SyntaxKind.ShorthandPropertyAssignment)
          ?.getValueSymbol()
          ?.getValueDeclaration()
          ?.asKind(SyntaxKind.VariableDeclaration)
          ?.getInitializer();
    return [[property.getSymbol()?.getName() ?? "", literalOf(value, lists)]];
  });
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
}

/** From the call of `definer` to this call, if it is that or a `migrate` of it. */
export function chainOf(definer: string, node: Node | undefined): CallExpression[] | undefined {
  if (!Node.isCallExpression(node)) return undefined;
  if (calleeOf(node) === definer) return [node];
  const callee = node.getExpression();
  const before =
    Node.isPropertyAccessExpression(callee) && callee.getName() === "migrate"
      ? chainOf(definer, expressionOf(callee.getExpression()))
      : undefined;
  return before && [...before, node];
}
